"""The `[plc]` section."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ModelWrapValidatorHandler, ValidationError, model_validator

from controller.settings.control import ControlSettings
from controller.settings.quantities import Delay, Duration, Quantity
from controller.settings.rig import RigSettings
from controller.settings.tables import Location, Settings, invalid, problems_of
from controller.signals import RELAX, Authority, Clock
from drivers import tag_rules
from drivers.endpoint import Endpoint, Scheme
from drivers.modbus.address import Order, Point
from drivers.tags import (
    EXTRA,
    GAS_OFF,
    GAS_OUTPUTS,
    GAS_STEP,
    SEQUENCER_SETPOINTS,
    Tag,
    role_of,
    speed_is_signed,
    stated_carrier,
)

_MODBUS_KEYS = {
    "device", "order", "write_function", "max_gap", "max_registers", "connect_delay",
    "request_delay", "mask_write",
}  # fmt: skip
_SERIAL_KEYS = {"baud", "parity", "stop_bits"}
_CERTIFICATE_KEYS = ("certificate", "private_key", "server_certificate")
_ENCRYPTION_KEYS = {*_CERTIFICATE_KEYS, "security_policy", "security_mode"}
_OPCUA_KEYS = _ENCRYPTION_KEYS | {"application_uri", "username", "password_file", "plain_login"}
_KEYS_BY_SCHEME = {
    Scheme.MODBUS_TCP: _MODBUS_KEYS,
    Scheme.MODBUS_RTU_OVER_TCP: _MODBUS_KEYS,
    Scheme.MODBUS_RTU: _MODBUS_KEYS | _SERIAL_KEYS,
    Scheme.OPCUA: _OPCUA_KEYS,
}
_Text = Annotated[str, Field(min_length=1, pattern=r"^[^\x00]*$")]


class LinkSettings(Settings):
    """The keys that say how to reach the PLC."""

    url: str = ""
    """The PLC's address: `modbus://HOST[:502]`, `modbus-rtu:///dev/ttyUSB0`, `modbus-rtu://COM3`,
    `modbus-rtu-tcp://HOST[:502]` or `opc.tcp://HOST[:4840][/PATH]`. Default: required."""
    timeout: Duration = 2.0
    """How long mbrctl waits for each answer, and keeps asking a busy PLC. Above about 3 s, control
    may take over 5 s to resume after an outage."""
    connect_timeout: Duration | None = None
    """How long mbrctl waits for each step of the handshake: the connection and, on OPC UA, the
    secure channel and the session. Raise it for a PLC that is slow at encryption. Default:
    `timeout`."""

    device: int = Field(default=1, ge=0, le=255)
    """Modbus: the unit id."""
    order: Order = "ABCD"
    """Modbus: the byte order of 32- and 64-bit values. `ABCD` has the high word first. The others
    are `CDAB`, `BADC` and `DCBA`."""
    write_function: Literal[6, 16] = 16
    """Modbus: the function that writes registers, `16` or `6`. Function 6 writes one register in
    each request, so a float arrives in two halves. Coils always use function 5."""
    mask_write: bool | None = None
    """Modbus: whether function 22 changes single bits of a shared word. `true` insists on that
    function, and `false` never tries it. Default: used if the PLC has it."""
    max_gap: int = Field(default=0, ge=0, le=123)
    """Modbus: how many unmapped registers one read may span. A write never spans any."""
    max_registers: int = Field(default=123, ge=4, le=125)
    """Modbus: the most registers in one request."""
    connect_delay: Delay = 0.0
    """Modbus: a pause after connecting."""
    request_delay: Delay = 0.0
    """Modbus: a pause between requests."""
    baud: int = Field(default=19200, ge=300, le=4_000_000)
    """Serial Modbus: the line's speed."""
    parity: Literal["none", "even", "odd"] = "even"
    """Serial Modbus: `none`, `even` or `odd`."""
    stop_bits: Literal[1, 2] = 1
    """Serial Modbus: `1` or `2`."""

    certificate: _Text | None = None
    """OPC UA: mbrctl's own certificate, as a DER or PEM file. This key and the next two together
    turn on security. `mbrctl certificate` makes the files."""
    private_key: _Text | None = None
    """OPC UA: the key of that certificate."""
    server_certificate: _Text | None = None
    """OPC UA: the PLC's certificate. mbrctl refuses a server that shows another."""
    security_policy: Literal["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"] = (
        "Basic256Sha256"
    )
    """OPC UA: `Basic256Sha256`, `Aes128Sha256RsaOaep` or `Aes256Sha256RsaPss`."""
    security_mode: Literal["SignAndEncrypt", "Sign"] = "SignAndEncrypt"
    """OPC UA: `SignAndEncrypt` or `Sign`."""
    application_uri: _Text | None = None
    """OPC UA: the URI by which mbrctl names itself. Default: the certificate's."""
    username: _Text | None = None
    """OPC UA: the login name. Default: the environment variable `MBRCTL_PLC_USERNAME`."""
    password_file: _Text | None = None
    """OPC UA: a file that holds the password. No password goes in the rig file. Default: the
    password in `MBRCTL_PLC_PASSWORD`."""
    plain_login: bool = False
    """OPC UA: `true` allows a login without `server_certificate`, which exposes the password to the
    network."""

    @property
    def endpoint(self) -> Endpoint:
        return Endpoint.parse(self.url)

    @property
    def connect_timeout_s(self) -> float:
        return self.connect_timeout or self.timeout

    @model_validator(mode="wrap")
    @classmethod
    def _check_together(cls, table: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        """Check the keys against each other too, even while some are wrong by themselves."""
        if not isinstance(table, Mapping):
            return handler(table)
        problems: list[tuple[Location, str]] = []
        try:
            settings = handler(table)
        except ValidationError as error:
            problems = problems_of(error)
            settings = handler(_without(table, [key for key, _ in problems]))
        reported = {key[:3] for key, _ in problems}
        problems += [problem for problem in settings._conflicts() if problem[0] not in reported]
        if problems:
            raise invalid((tuple(p for p in key if p != "[key]"), text) for key, text in problems)
        return settings

    def _conflicts(self) -> Iterator[tuple[Location, str]]:
        try:
            scheme = self.endpoint.scheme
        except ValueError as error:
            yield ("url",), str(error) if self.url else "is missing"
            return
        given = self.model_fields_set
        foreign = (_MODBUS_KEYS | _SERIAL_KEYS | _OPCUA_KEYS) - _KEYS_BY_SCHEME[scheme]
        for key in sorted(given & foreign):
            yield (key,), f"does not apply to {scheme}://; remove it"
        if scheme is Scheme.OPCUA and given & _ENCRYPTION_KEYS:
            for key in (key for key in _CERTIFICATE_KEYS if key not in given):
                yield (key,), "is missing: encryption needs it; `mbrctl certificate` makes it"
        if self.device == 0 and scheme in (Scheme.MODBUS_RTU, Scheme.MODBUS_RTU_OVER_TCP):
            yield ("device",), tag_rules.BROADCAST


class PlcSettings(LinkSettings):
    """The link, the tags on it, and how much may be written."""

    authority: Authority = Authority.OBSERVE
    """What mbrctl may write. `observe` writes nothing. `setpoints` writes the cycle's times, the
    air scour and the heartbeat. `command` drives the pump and sets the flux too."""
    clock: Clock = Clock.WALL
    """`wall` is real time. The other two are for simulators: `plc` speeds time up to the pace of
    the tag `clock`, and `lockstep` takes time from that tag alone and never sleeps."""
    static_head: Annotated[float, Quantity("Pa", "mbar", "any")] = 0.0
    """Added to the TMP, for a sensor that sits above or below the water level."""
    tags: dict[str, Tag] = Field(default_factory=dict)
    """The PLC's signals, each under the name of its role."""
    permissives: dict[str, Tag] = Field(default_factory=dict)
    """Conditions under which the pump may run, each under a name of your choice. mbrctl holds the
    pump while any of them is off or unreadable, and the alarm names which."""

    def point(self, tag: Tag, address: str) -> Point:
        """A tag's value at a Modbus address. It names a device only if that is not `device`."""
        point = tag.point(address, self.order)
        return point._replace(device=None) if tag.device == self.device else point

    @property
    def sets_flux(self) -> bool:
        return any(name in self.tags for name in ("flux_setpoint", "flow_setpoint", "speed"))

    @property
    def sets_gas(self) -> bool:
        return not self.tags.keys().isdisjoint(GAS_OUTPUTS)

    @property
    def inputs(self) -> dict[str, Tag]:
        """The clock comes first, so that no value is older than the time that it is given."""
        tags = {name: tag for name, tag in self.tags.items() if not role_of(name).is_output}
        permissives = {f"permissives.{name}": tag for name, tag in self.permissives.items()}
        return dict(sorted(tags.items(), key=lambda item: item[0] != "clock")) | permissives

    @property
    def extra_units(self) -> dict[str, str]:
        """The user's own tags, each with its unit, which is only a label and may be empty."""
        return {name: tag.unit or "" for name, tag in self.tags.items() if role_of(name) is EXTRA}

    @property
    def outputs(self) -> dict[str, Tag]:
        return {name: tag for name, tag in self.tags.items() if role_of(name).is_output}

    @property
    def authorised_outputs(self) -> set[str]:
        """The tags that may be written."""
        if self.authority is Authority.SETPOINTS:
            return self.outputs.keys() & {*SEQUENCER_SETPOINTS, "heartbeat"}
        return set(self.outputs) if self.authority is Authority.COMMAND else set()

    def unmet_needs(self, control: ControlSettings) -> Iterator[tuple[Location, str]]:
        """What the tags and the other sections need of each other, under any authority."""
        rig = control.rig
        has_fixed_head = rig.operation == "constant-tmp" and rig.tmp
        if not (has_fixed_head or self.tags.keys() & {"tmp", "permeate_pressure"}):
            yield (
                ("plc", "tags", "tmp"),
                "is missing: map tmp or permeate_pressure; or for a fixed head, give rig.tmp with "
                'rig.operation = "constant-tmp"',
            )
        if "chemical_clean" in self.tags and control.chemical_cleaning.maintenance is None:
            yield (
                ("chemical_cleaning", "maintenance"),
                "is missing: the tag chemical_clean needs its duration and interval",
            )
        if GAS_OFF in self.tags and not (control.blower and control.blower.rate):
            yield ("blower", "rate"), f"is missing: {GAS_OFF} needs the rate while the blower is on"
        if tag := self.tags.get(GAS_STEP):
            steps = control.limits.gas_steps
            if not steps:
                yield ("limits", "gas_steps"), f"is missing: {GAS_STEP} needs the rate of each step"
            elif tag.step_codes is not None and (
                len(tag.step_codes) != len(steps) or steps != sorted(set(steps))
            ):
                yield (
                    ("plc", "tags", GAS_STEP, "step_codes"),
                    "needs one code for each of limits.gas_steps, and those in rising order",
                )
        times = self.tags.keys() & {"relax_time_setpoint", "clean_time_setpoint"}
        if times == {"relax_time_setpoint"} and control.clean_phase is RELAX:
            yield (
                ("plc", "tags", "relax_time_setpoint"),
                "is for a mixed cycle; on a rig that only relaxes, name it clean_time_setpoint",
            )

    def conflicts_with(self, rig: RigSettings, backwashes: bool) -> Iterator[tuple[Location, str]]:
        """What the pump's tags lack to carry out every phase that this rig has."""
        if self.authority is not Authority.COMMAND:
            return
        tags, carrier = self.tags, stated_carrier(self.tags)
        if (name := "speed" if "speed" in tags else carrier) and not rig.flux_m_s:
            yield ("rig", "flux"), f"is missing: the tag {name} carries it in filtration"
        if not backwashes:
            return
        name = "backwash_flux_setpoint" if "backwash_flux_setpoint" in tags else carrier
        if name and not rig.backwash_flux_m_s:
            yield ("rig", "backwash_flux"), f"is missing: the tag {name} carries it in a backwash"
        if "run" in tags and not (
            tags.keys() & {"reverse", "backwash_run"} or speed_is_signed(tags)
        ):
            yield (
                ("plc", "tags", "reverse"),
                "is missing: this rig backwashes; for a second pump, map backwash_run",
            )
        codes = self.tags["command"].codes if "command" in self.tags else None
        if codes and "backwash" not in codes:
            yield ("plc", "tags", "command", "codes"), "needs a code for backwash"

    def _conflicts(self) -> Iterator[tuple[Location, str]]:
        yield from super()._conflicts()
        try:
            scheme = self.endpoint.scheme
        except ValueError:
            scheme = None
        yield from tag_rules.tag_problems(self.tags, self.permissives, scheme, self.device)
        if self.mask_write is False or scheme is Scheme.OPCUA:
            for name, tag in self.outputs.items():
                if tag.bits and not tag.readback_address:
                    yield ("tags", name, "readback"), "is needed, to keep the word's other bits"
        request = self.tags.get("chemical_clean")
        if (
            request
            and request.bits
            and request.readback_address != request.address
            and not self.mask_write
        ):
            yield (
                ("tags", "chemical_clean", "readback"),
                "a late copy of its word could repeat the request; give it an address of its own",
            )
        yield from tag_rules.missing_tags(set(self.tags), self.authority, self.clock)


def _without(table: Mapping[Any, Any], keys: list[Location]) -> dict[Any, Any]:
    """`table` less the keys that were rejected: its own, a whole tag, or one of a tag's."""
    kept = {}
    for name, value in table.items():
        inside = [key[1:] for key in keys if key[0] == name]
        if not inside:
            kept[name] = value
        elif isinstance(value, Mapping) and all(inside) and name != "codes":
            kept[name] = _without(value, inside)
    return kept
