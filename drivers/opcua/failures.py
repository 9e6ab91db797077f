"""Why an OPC UA server cannot be used, in words that lead to the remedy."""

from collections.abc import Sequence

from asyncua import ua
from asyncua.crypto.security_policies import SecurityPolicy
from cryptography import x509

from drivers.link import explain
from drivers.opcua.certificates import leading_certificate, thumbprint

_LOGIN = "check plc.username, the password, and that user's rights"
_TRUST = "add plc.certificate to the server's trusted certificates, and check both clocks"
_LOAD = "lighten the server's load, or raise plc.timeout"
CHANNEL_REFUSED = f"the server refuses the secure channel; {_TRUST}"
_REMEDIES = {
    "BadUserAccessDenied": _LOGIN,
    "BadIdentityTokenInvalid": _LOGIN,
    "BadIdentityTokenRejected": _LOGIN,
    "BadSecurityChecksFailed": _TRUST,
    "BadCertificateUntrusted": _TRUST,
    "BadCertificateInvalid": _TRUST,
    "BadCertificateTimeInvalid": _TRUST,
    "BadTooManySessions": "close other clients, or wait for their sessions to expire",
    "BadServerTooBusy": _LOAD,
    "BadResourceUnavailable": _LOAD,
    "BadNodeIdUnknown": "check the address; `mbrctl browse` lists the nodes",
    "BadNotWritable": "make the variable writable in the PLC",
    "BadNotReadable": "make the variable readable in the PLC",
    "BadIndexRangeNoData": "check index, which counts from 0, and that the node is an array",
    "BadIndexRangeInvalid": "check index, and that the node is an array of one dimension",
    "BadWriteNotSupported": "if it is an array's element, give it a variable of its own",
    "BadTypeMismatch": "the node must be a single number",
    "BadOutOfRange": "check the tag's unit, and the range that the PLC accepts",
}


def describe_status(code: int) -> str:
    name = ua.StatusCode(code).name
    return f"the server reports {name}" + (f"; {_REMEDIES[name]}" if name in _REMEDIES else "")


def describe(error: Exception, timeout_s: float, key: str = "timeout") -> str:
    if isinstance(error, ua.UaStatusCodeError):
        return describe_status(error.code)
    if isinstance(error, OSError):
        return explain(error, timeout_s, key)
    return (
        f"the reply is not valid ({type(error).__name__}); check that plc.url is an OPC UA server"
    )


def security_mismatch(
    endpoints: Sequence[ua.EndpointDescription],
    policy: SecurityPolicy,
    pinned: x509.Certificate | None,
) -> str | None:
    """What the server's list of endpoints says against these settings, if anything."""
    if not endpoints:
        return "the server lists no endpoints; enable one in its OPC UA settings"
    wanted = (policy.URI, policy.Mode)
    matching = [each for each in endpoints if (each.SecurityPolicyUri, each.SecurityMode) == wanted]
    if not matching:
        offers = {
            f"{each.SecurityPolicyUri.rpartition('#')[2]} ({each.SecurityMode.name.rstrip('_')})"
            for each in endpoints
        }
        remedy = (
            "set plc.security_policy and plc.security_mode to match"
            if pinned
            else "set up encryption with `mbrctl certificate`"
        )
        return f"the server offers only the security {', '.join(sorted(offers))}; {remedy}"
    if pinned and (actual := leading_certificate(matching[0].ServerCertificate)) != pinned:
        return (
            f"the server's certificate ({thumbprint(actual)}) is not the one in the rig file "
            f"({thumbprint(pinned)}); if the PLC's was renewed, replace plc.server_certificate"
        )
    return None
