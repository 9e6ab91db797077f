"""Who the client is and whom it trusts. All that can be checked before connecting is."""

import os
from datetime import UTC, datetime
from pathlib import Path

from asyncua import ua
from asyncua.crypto import security_policies
from cryptography import x509

from controller.errors import InputError
from drivers.opcua import certificates
from drivers.settings import LinkSettings

USERNAME_VARIABLE = "MBRCTL_PLC_USERNAME"
PASSWORD_VARIABLE = "MBRCTL_PLC_PASSWORD"


class Identity:
    """Raises InputError if a file or variable that the settings name is unusable."""

    def __init__(self, settings: LinkSettings, folder: Path) -> None:
        self._settings = settings
        self.application_uri = settings.application_uri or certificates.default_application_uri()
        self.pinned: x509.Certificate | None = None
        if settings.certificate and settings.private_key and settings.server_certificate:
            self._certificate = certificates.load_certificate(
                "certificate", folder / settings.certificate
            )
            self._key = certificates.load_private_key(folder / settings.private_key)
            self.pinned = certificates.load_certificate(
                "server_certificate", folder / settings.server_certificate
            )
            self._check_certificate()
        self.username = settings.username or os.environ.get(USERNAME_VARIABLE) or None
        self.password = self._password(folder)

    def _check_certificate(self) -> None:
        certificate, remedy = self._certificate, "`mbrctl certificate` makes a new pair"
        uris = certificates.uris_of(certificate)
        if not uris:
            raise InputError(f"plc.certificate names no application URI; {remedy}")
        self.application_uri = self._settings.application_uri or uris[0]
        if self.application_uri not in uris:
            raise InputError(
                f"plc.application_uri is {self.application_uri}, but the certificate is for "
                f"{uris[0]}, so a server would refuse it; remove the key to use the certificate's"
            )
        if certificate.public_key() != self._key.public_key():
            raise InputError(f"plc.private_key does not belong to plc.certificate; {remedy}")
        if (expiry := certificate.not_valid_after_utc) < datetime.now(UTC):
            raise InputError(f"plc.certificate expired on {expiry:%Y-%m-%d}; {remedy}")

    def _password(self, folder: Path) -> str | None:
        password = os.environ.get(PASSWORD_VARIABLE)
        if name := self._settings.password_file:
            content = certificates.read_file("password_file", folder / name)
            try:
                password = content.decode("utf-8-sig").rstrip("\r\n")
            except UnicodeDecodeError:
                raise InputError("plc.password_file is not UTF-8 text; save it as UTF-8") from None
        if password and not self.username:
            raise InputError(f"a password needs a user: set plc.username or {USERNAME_VARIABLE}")
        if self.username and not password:
            raise InputError(
                f"a user needs a password: set plc.password_file or {PASSWORD_VARIABLE}"
            )
        if password and not (self.pinned or self._settings.plain_login):
            raise InputError(
                "without plc.server_certificate, anyone on the network can obtain the password; "
                "set up encryption with `mbrctl certificate`, or accept that with "
                "plc.plain_login = true"
            )
        return password

    def new_policy(self) -> security_policies.SecurityPolicy:
        """A policy holds a channel's keys, so each client needs its own."""
        if self.pinned is None:
            return security_policies.SecurityPolicyNone()
        policy = getattr(security_policies, f"SecurityPolicy{self._settings.security_policy}")
        mode = ua.MessageSecurityMode[self._settings.security_mode]
        return policy(self.pinned, self._certificate, self._key, mode)
