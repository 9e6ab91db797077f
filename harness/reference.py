"""Write the manual's reference of keys, tags and alarms from the code. `make docs` runs this.

A key's text is the docstring under its field. Where the code's default does not tell what happens
without the key, the docstring ends with a sentence that begins "Default:".
"""

import ast
import inspect
import json
import re
import textwrap
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_args, get_origin

from pydantic.fields import FieldInfo

from controller.records import AlarmId, Severity
from controller.settings.policy import BUILT_IN, CustomSettings, PolicySettings
from controller.settings.quantities import Quantity
from controller.settings.tables import Settings
from controller.settings.units import format_duration
from controller.supervision.alarm_advice import ADVICE
from controller.supervision.alarms import RULES, TRIPS
from drivers.logs.settings import SignalColumn
from drivers.tags import GAS_OUTPUTS, MEANINGS, ROLES, SEQUENCER_SETPOINTS, Role, Tag
from mbrctl.rigfile import Rig

FOLDER = Path(__file__).parents[1] / "docs" / "reference"

_NOTICE = "<!-- Do not edit: `make docs` writes this from {}. -->"
_ORDER = ("rig", "limits", "policy", "plc", "display", "api", "history", "energy")
"""The sections that most rigs need come first, and the others follow as `Rig` declares them."""
_GUIDES = {
    "rig": "rig-file", "limits": "safety", "policy": "policies", "plc": "plc", "api": "deploy",
    "history": "history", "model": "fitting", "trial": "policies", "tank": "cycles",
    "blower": "cycles", "chemical_cleaning": "cleans", "cost": "cleans",
    "experiment": "experiments", "log": "logs",
}  # fmt: skip
_KEY_HEADER = ("Key", "Default", "Meaning")
_BOUNDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}
_LARGEST_STATED_BOUND = 1e6  # larger ones only keep nonsense out
_KINDS = {"code": "code", "flag": "on/off", "permissive": "on/off", "count": "number"}


class Key(NamedTuple):
    name: str
    text: str
    field: FieldInfo

    @property
    def parts(self) -> list[Any]:
        """All that the key's type is made of: types, their arguments and their constraints."""
        return [*_parts(self.field.annotation), *self.field.metadata]

    @property
    def table(self) -> type[Settings] | None:
        """The class of the key's own keys, if it has some."""
        classes = (part for part in self.parts if isinstance(part, type))
        return next((each for each in classes if issubclass(each, Settings)), None)

    @property
    def choices(self) -> list[Any]:
        literals = (part for part in self.parts if get_origin(part) is Literal)
        return [choice for literal in literals for choice in get_args(literal)]

    @property
    def quantity(self) -> Quantity | None:
        return next((part for part in self.parts if isinstance(part, Quantity)), None)


def _parts(annotation: Any) -> Iterator[Any]:
    yield annotation
    for argument in get_args(annotation):
        yield from _parts(argument)


@cache
def _docstrings(owner: type) -> dict[str, str]:
    """By field, the docstrings in the body of this very class."""
    (definition,) = ast.parse(inspect.getsource(owner)).body
    assert isinstance(definition, ast.ClassDef)
    found = {}
    for pair in pairwise(definition.body):
        match pair:
            case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                found[name] = re.sub(r"\s*\n\s*", " ", text.strip())
    return found


def keys_of(section: type[Settings]) -> list[Key]:
    """A key that lacks its docstring has an empty text."""
    texts: dict[str, str] = {}
    for owner in reversed(section.__mro__):
        if issubclass(owner, Settings):
            texts |= _docstrings(owner)
    return [
        Key(field.alias or name, texts.get(name, ""), field)
        for name, field in section.model_fields.items()
    ]


def _paragraph(text: str, bullet: str = "") -> str:
    unbroken = re.sub(r"`[^`]*`", lambda code: code[0].replace(" ", "\0"), text)
    return textwrap.fill(
        unbroken,
        100,
        initial_indent=bullet,
        subsequent_indent=" " * len(bullet),
        break_long_words=False,
        break_on_hyphens=False,
    ).replace("\0", " ")


def _table(header: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> str:
    lines = [" | ".join(cell.replace("|", r"\|") for cell in row) for row in (header, *rows)]
    head, *body = (f"| {line} |" for line in lines)
    return "\n".join([head, "|---" * len(header) + "|", *body])


def _listed(names: Iterable[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last


def _unit(spelt: str) -> str:
    return spelt.replace("^2", "²").replace("^3", "³").replace("degC", "°C")


def _default(key: Key) -> str:
    if key.field.is_required():
        return "required"
    value = key.field.get_default(call_default_factory=True)
    if value is None or value in ([], {}):
        return ""
    if quantity := key.quantity:
        return format_duration(value) if quantity.si_unit == "s" else _unit(quantity.show(value))
    return f"`{value if isinstance(value, str) else json.dumps(value)}`"


def _allowed(key: Key) -> str:
    """The bounds that the code sets on a number."""
    bounds = [
        (word, bound)
        for name, word in _BOUNDS.items()
        for constraint in key.field.metadata
        if (bound := getattr(constraint, name, None)) is not None
    ]
    stated = [f"{word} {bound:g}" for word, bound in bounds if bound < _LARGEST_STATED_BOUND]
    return f" The value must be {' and '.join(stated)}." if len(stated) == 2 else ""


def _row(key: Key) -> tuple[str, str, str]:
    meaning, _, default = key.text.partition(" Default: ")
    shape = ["range"] * any(get_origin(part) is tuple for part in key.parts)
    if quantity := key.quantity:
        shape.append("time" if quantity.si_unit == "s" else _unit(quantity.shown_unit))
    name = f"`{key.name}`" + (f" ({', '.join(shape)})" if shape else "")
    return name, default.removesuffix(".") or _default(key), meaning + _allowed(key)


def _key_table(keys: Iterable[Key]) -> str:
    return _table(_KEY_HEADER, map(_row, keys))


def _section(path: str, key: Key) -> Iterator[str]:
    assert key.table is not None
    yield f"{'###' if '.' in path else '##'} `[{path}]`"
    guide = f" See [{name}.md](../{name}.md)." if (name := _GUIDES.get(path)) else ""
    yield _paragraph(key.text + guide)
    keys = keys_of(key.table)
    mapped = [each for each in keys if each.table is Tag]
    inner = [each for each in keys if each.table not in (None, Tag, SignalColumn, PolicySettings)]
    yield _key_table(each for each in keys if each not in (*mapped, *inner))
    if mapped:
        names = _listed(f"`[{path}.{each.name}]`" for each in mapped)
        yield f"{names} have [their own page](tags.md)."
    if any(each.table is SignalColumn for each in keys):
        yield "### The keys of a signal's column"
        yield _paragraph(
            'A signal takes the name of its column, as in `tmp = "PT101"`, or these keys, as in '
            '`tmp = { column = "PT101", unit = "kPa" }`. Its value is '
            "`(column − minus) · scale + offset`."
        )
        yield _key_table(keys_of(SignalColumn))
    if key.table is PolicySettings:
        yield from _policies()
    for each in inner:
        yield from _section(f"{path}.{each.name}", each)


def _policies() -> Iterator[str]:
    """The keys that only some policies have, each under the names of those policies."""
    kinds = {f"`{kind}`": section for kind, section in BUILT_IN.items()}
    kinds["your own policy"] = CustomSettings
    owners: dict[tuple[str, ...], list[str]] = {}
    for kind, section in kinds.items():
        for key in keys_of(section):
            if key.name not in PolicySettings.model_fields:
                owners.setdefault(_row(key), []).append(kind)
    for names in dict.fromkeys(map(_listed, owners.values())):
        yield f"### More keys for {names}"
        yield _table(_KEY_HEADER, (row for row in owners if _listed(owners[row]) == names))


def _keys_page() -> Iterator[str]:
    sections = {key.name: key for key in keys_of(Rig)}
    names = list(dict.fromkeys((*_ORDER, *sections)))
    yield _NOTICE.format("the docstrings of the settings classes")
    yield "# Keys of the rig file"
    yield _paragraph(
        "[The rig file](../rig-file.md) has an example. A key with a unit beside it takes text, "
        'such as `"600 mbar"` or `"10 min"`, in any unit of that kind. A range is `[low, high]`. '
        "A key with an empty default is optional."
    )
    yield _paragraph(", ".join(f"[`[{name}]`](#{name})" for name in names))
    for name in names:
        yield from _section(name, sections[name])


def _takes(role: Role) -> str:
    return _unit(role.shown_unit) or _KINDS.get(role.kind, "number")


def _authority(name: str) -> str:
    if name in (*GAS_OUTPUTS, "heartbeat"):
        return "`setpoints` or `command`"
    return "`setpoints`" if name in SEQUENCER_SETPOINTS else "`command`"


def _tags_page() -> Iterator[str]:
    plc = next(key.table for key in keys_of(Rig) if key.name == "plc")
    assert plc is not None
    texts = {key.name: key.text for key in keys_of(plc)}
    names = {name: f"`{name}` ({_takes(role)})" for name, role in ROLES.items()}
    outputs = [name for name, role in ROLES.items() if role.is_output]
    yield _NOTICE.format("drivers/tags.py and harness/reference.py")
    yield "# Tags"
    yield _paragraph(
        "`[plc.tags]` maps the PLC's signals, each under the name of its role. "
        "[The PLC link](../plc.md) has an example. The unit beside a name is only an example: give "
        "the PLC's own in the tag's `unit`."
    )
    yield "## Inputs"
    yield _paragraph(
        "Every rig needs a flux or a flow. Every rig also needs a TMP, unless it filters under a "
        "fixed head that `rig.tmp` gives. In a backwash, either sign will do if the phase is "
        "mapped."
    )
    yield _table(
        ("Tag", "Meaning"), ((names[name], MEANINGS[name]) for name in ROLES if name not in outputs)
    )
    yield _paragraph(
        "Any other name, such as `oxygen`, is your own tag. mbrctl only logs such a tag, and its "
        "`unit` is only a label. A bad value is left empty, and raises no alarm."
    )
    yield "## Outputs"
    yield _paragraph(
        "You may map an output under any authority, but mbrctl writes it only under the authority "
        "in the table. `command` authority needs a pump output (`command`, `run` or `speed`), "
        "`remote` and `heartbeat`. `setpoints` authority needs one setpoint. Map `heartbeat` there "
        "too, or the PLC keeps the last setpoints when mbrctl stops; `mbrctl check` warns of that."
    )
    yield _table(
        ("Tag", "Authority", "Meaning"),
        ((names[name], _authority(name), MEANINGS[name]) for name in outputs),
    )
    yield "## Permissives"
    yield _paragraph(
        f"{texts['permissives']} Each entry of `[plc.permissives]` takes the keys of a tag."
    )
    yield "## Keys of a tag"
    yield _key_table(keys_of(Tag))


def _timing(alarm: AlarmId) -> Iterator[str]:
    rule = RULES[alarm]
    if rule.raise_after_s:
        yield f"The cause must last {format_duration(rule.raise_after_s)} to raise the alarm."
    if rule.clear_after_s:
        yield f"The alarm clears {format_duration(rule.clear_after_s)} after its cause has gone."
    if rule.latching:
        yield "The alarm stands until its cause has gone and someone has acknowledged it."


def _alarm(alarm: AlarmId) -> Iterator[str]:
    advice = ADVICE[alarm]
    yield f"### `{alarm}`"
    yield _paragraph(f"**{advice.title}.** {advice.meaning}")
    yield _paragraph(f"**What to do.** {advice.action}")
    points = (*advice.conditions, " ".join(_timing(alarm)))
    yield "\n".join(_paragraph(point, "- ") for point in points if point)


def _alarms_page() -> Iterator[str]:
    def of(severity: Severity) -> list[AlarmId]:
        return sorted(a for a in AlarmId if RULES[a].severity is severity and a not in TRIPS)

    groups = {
        "Trips": sorted(TRIPS),
        "Other critical alarms": of(Severity.CRITICAL),
        "Warnings": of(Severity.WARNING),
        "Information": of(Severity.INFO),
    }
    yield _NOTICE.format("controller/supervision/alarm_advice.py")
    yield "# Alarms"
    yield _paragraph(
        "[Operation](../operation.md) says how to acknowledge an alarm, and "
        "[the safety rules](../safety.md) say what makes a signal bad. A trip is a critical alarm "
        "that stops the pump under `command` authority. Every critical alarm fails `/readyz`. The "
        "times below are for the default [`[limits]`](keys.md#limits) and one scan a second."
    )
    yield _table(
        ("Kind", "Alarms"),
        ((kind, ", ".join(f"[`{a}`](#{a})" for a in alarms)) for kind, alarms in groups.items()),
    )
    yield _paragraph(
        "The selector on local, slow replies and a jump of the wall clock raise no alarm. The "
        "checks of the PLC's own times, in `not-cleaning` and `setpoint-ignored`, need a backwash "
        "or relaxation that lasts two scans or more. With no `phase` tag, those checks go by the "
        "flow meter, which may be too damped to show a short relaxation."
    )
    for kind, alarms in groups.items():
        yield f"## {kind}"
        for alarm in alarms:
            yield from _alarm(alarm)


def pages() -> dict[str, str]:
    """By its file name, the text that each page should have."""
    parts = {"keys.md": _keys_page(), "tags.md": _tags_page(), "alarms.md": _alarms_page()}
    return {name: "\n\n".join(blocks) + "\n" for name, blocks in parts.items()}


if __name__ == "__main__":
    for name, page in pages().items():
        (FOLDER / name).write_text(page, encoding="utf-8", newline="\n")
