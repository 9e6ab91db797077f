"""The `[api]` section."""

from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, SecretStr, model_validator

from controller.settings.address import Address
from controller.settings.tables import Location, Settings, invalid


def _listen_address(text: str) -> str:
    return str(Address.parse(text))


def _host_name(text: str) -> str:
    if not text or any(mark in text for mark in "/:*@ "):
        raise ValueError(f"{text!r} is not a plain host name, such as mbr1.plant.example")
    return text.lower()


def web_address(url: SecretStr) -> SecretStr:
    """Raises ValueError, without quoting the URL: its path is often a password."""
    text = url.get_secret_value()
    try:
        parts = urlsplit(text)
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable or not text.isprintable() or " " in text:
        raise ValueError("must be a whole URL that starts with http:// or https://")
    return url


class ApiSettings(Settings):
    listen: Annotated[str, AfterValidator(_listen_address)] = "127.0.0.1:8000"
    """The address of the console and the API, as `HOST:PORT` or `[IPV6]:PORT`. Port 0 means any
    free port."""
    allow_remote: bool = False
    """Must be `true` to listen beyond loopback. The token then needs at least 16 characters."""
    allowed_hosts: list[Annotated[str, AfterValidator(_host_name)]] = Field(default_factory=list)
    """The names by which clients reach this machine. `localhost`, loopback addresses and the host
    in `listen` always pass. With `allow_remote`, so does any numeric address."""
    token_file: str | None = None
    """A file that holds the token. The environment variable `MBRCTL_TOKEN` comes first. With
    neither, the console and the API refuse every change."""
    token_for_reads: bool = False
    """`true` asks for the token on `/metrics` and on all of `/api/v1` but `access`. The console's
    own files, `/docs`, `/healthz` and `/readyz` stay open."""
    tls_certificate: str | None = None
    """A PEM certificate, to serve HTTPS."""
    tls_key: str | None = None
    """The certificate's PEM key. Leave it out if one file holds both."""
    max_streams: int = Field(default=64, ge=1, le=128)
    """The most live streams at once. Each open console uses one, and polls if none is free."""
    webhook_url: Annotated[SecretStr, AfterValidator(web_address)] | None = None
    """Where mbrctl posts alarms. The environment variable `MBRCTL_WEBHOOK_URL` comes first, and
    keeps a secret URL out of the file."""

    @property
    def address(self) -> Address:
        return Address.parse(self.listen)

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        problems: list[tuple[Location, str]] = []
        if not (self.address.is_loopback or self.allow_remote):
            remedy = "set allow_remote = true and a token, or listen on 127.0.0.1"
            problems.append((("listen",), f"other machines can reach {self.listen}; {remedy}"))
        if self.tls_key and not self.tls_certificate:
            problems.append((("tls_certificate",), "is missing, and tls_key needs it"))
        if problems:
            raise invalid(problems)
        return self
