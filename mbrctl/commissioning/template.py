"""The commented rig file that `mbrctl init` writes. Its addresses are the simulator's."""

import json

from drivers.endpoint import Endpoint, Scheme
from mbrctl.commissioning.rig_kinds import RigKind

_HEAD = """\
# A rig file for mbrctl. Quantities carry their unit, in any usual spelling.
# Edit [rig] and [plc], then run `mbrctl check` on this file. Nothing is written to the PLC
# until you raise `authority`. {about}

[rig]
name = {name}
{rig}\
period = "1 s"                    # the time between two samples

[plc]
url = {url}
authority = "observe"             # later "setpoints" or "command"
# timeout = "2 s"                 # for each request
# connect_timeout = "2 s"         # for the handshake; a PLC that encrypts may need "30 s"
"""
_MODBUS_KEYS = """\
device = 1                        # the unit id
order = "ABCD"                    # the word order of 32-bit values; or "CDAB", "BADC" or "DCBA"
"""
_SERIAL_KEYS = """\
baud = 19200
parity = "even"                   # or "none" or "odd"
stop_bits = 1
"""
_OPCUA_KEYS = """\
# For encryption, `mbrctl certificate` makes these three files:
# certificate = "client.der"
# private_key = "client-key.pem"
# server_certificate = "server.der"
# username = "mbrctl"             # the password comes from MBRCTL_PLC_PASSWORD or password_file
"""
_MODBUS_ADDRESSES = """
# `mbrctl browse` shows registers in each decoding. hr:0, ir:0, co:0 and di:0 count from 0;
# "40001", "30001", "00001" and "10001" are the same four, counted from 1.
"""
_OPCUA_ADDRESSES = """
# `mbrctl browse` lists the server's nodes, spelt as they are needed here.
"""
_TAG_KEYS = """\
# For raw counts add raw = [0, 27648], range = [0, 1000]. If suction reads negative, add
# invert = true. Other phase codes: codes = { stop = 0, filter = 10, backwash = [20, 21] }.
[plc.tags]
"""
# Under each comment: name, register, type, unit.
_TAGS = {
    "": (
        ("tmp", "ir:0", "float32", "mbar"),
        ("flux", "ir:2", "float32", "LMH"),
        ("temperature", "ir:4", "float32", "degC"),
        ("phase", "ir:8", "uint16", ""),
    ),
    "Recommended: a number that the PLC keeps counting up, so that a CPU in STOP is noticed.": (
        ("counter", "ir:15", "uint16", ""),
    ),
    "If measured. For a level in %, add raw = [0, 100] and its range in metres.": (
        ("gas", "ir:6", "float32", "m/h"),
        ("level", "ir:16", "float32", "m"),
    ),
    "For setpoints authority; map heartbeat too. Add on_change = true to a setpoint in EEPROM.": (
        ("filter_time_setpoint", "hr:6", "float32", "s"),
        ("clean_time_setpoint", "hr:8", "float32", "s"),
        ("relax_time_setpoint", "hr:11", "float32", "s"),
        ("backwash_every_setpoint", "hr:13", "uint16", ""),
        ("gas_setpoint", "hr:3", "float32", "m/h"),
    ),
    "For command authority. remote is the PLC's selector; while permit is 0 the pump is held.": (
        ("remote", "ir:9", "uint16", ""),
        ("permit", "ir:14", "uint16", ""),
        ("command", "hr:0", "uint16", ""),
        ("flux_setpoint", "hr:1", "float32", "LMH"),
        ("heartbeat", "hr:5", "uint16", ""),
    ),
}
_TAIL = """
[policy]                          # under observe, the policy only gives advice
{policy}
[limits]                          # no policy and no operator request goes beyond these
{limits}
[api]
listen = "127.0.0.1:8000"         # the operator's console
# The token is the rig's password. Without a token, the console can change nothing and cannot
# acknowledge a trip. Before you raise `authority`, make one in this file's folder:
#   python -c "import secrets; print(secrets.token_urlsafe())" > token.txt
# Then enable the next line (or set MBRCTL_TOKEN), and sign in to the console with the token.
# token_file = "token.txt"
"""


def rig_file_text(name: str, endpoint: Endpoint, kind: RigKind) -> str:
    is_opcua = endpoint.scheme is Scheme.OPCUA
    parts = [
        _HEAD.format(name=_quoted(name), url=_quoted(str(endpoint)), about=kind.about, rig=kind.rig)
    ]
    if is_opcua:
        parts += [_OPCUA_KEYS, _OPCUA_ADDRESSES]
    else:
        serial_keys = _SERIAL_KEYS if endpoint.scheme is Scheme.MODBUS_RTU else ""
        parts += [_MODBUS_KEYS, serial_keys, _MODBUS_ADDRESSES]
    parts.append(_TAG_KEYS)
    for comment, listed in _TAGS.items():
        tags = [tag for tag in listed if _suits(tag[0], kind)]
        parts.append(f"\n# {comment}\n" if comment and tags else "")
        for tag, register, type_name, unit in tags:
            if is_opcua:
                keys = f'address = "nsu=urn:mbrctl:sim;s={tag}"'
            else:
                keys = f'address = "{register}", type = "{type_name}"'
            keys += f', unit = "{unit}"' if unit else ""
            parts.append(f"{'# ' if comment else ''}{tag} = {{ {keys} }}\n")
    return "".join([*parts, _TAIL.format(policy=kind.policy, limits=kind.limits)])


def _suits(tag: str, kind: RigKind) -> bool:
    if tag == "flux_setpoint":
        return kind.sets_flux
    if tag in ("gas", "gas_setpoint", "level"):
        return kind.is_submerged
    if tag.endswith("_setpoint"):
        return tag in kind.cycle_setpoints
    return tag != "tmp" or kind.has_tmp


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)  # a JSON string is a TOML string
