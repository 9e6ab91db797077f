"""The common kinds of rig, as the parts in which their first rig files differ."""

from typing import NamedTuple


class RigKind(NamedTuple):
    about: str
    """The end of the file's opening comment."""
    rig: str
    policy: str
    limits: str
    has_tmp: bool = True
    sets_flux: bool = True
    cycle_setpoints: tuple[str, ...] = ("filter_time_setpoint", "clean_time_setpoint")
    is_submerged: bool = False
    """Whether it hangs in a tank and is scoured by air."""


_AIR = """\
gas = "{}"                  # air scour as SADm, or a flow such as "8 Nm3/h"; mean if pulsed
"""
_SOLIDS = 'solids = "8 g/L"                  # MLSS, used if there is no solids sensor\n'
_TIMER = """\
kind = "timer"                    # start with what the PLC does today; later try "adaptive"
"""
_TMP_MAX = """\
tmp_max = "{}"              # the pump is stopped above this; see the membrane's data sheet
"""
_HOLLOW_FIBRE = f"""\
area = "46.5 m^2"                 # the membrane's area
flux = "20 LMH"                   # or flow = "15.5 L/min"
backwash_flux = "30 LMH"          # or backwash_flow
{_AIR.format("0.25 m/h")}{_SOLIDS}"""
_BACKWASH_TIMER = f'{_TIMER}filter_time = "10 min"\nbackwash_time = "30 s"\n'
_BACKWASH_RANGES = 'filter_time = ["4 min", "30 min"]\nbackwash_time = ["15 s", "60 s"]\n'

DEFAULT_KIND = "simulator"
RIG_KINDS = {
    DEFAULT_KIND: RigKind(
        "The values below fit `mbrctl sim --plant ellouze`.",
        """\
area = "1.5 m^2"                  # the membrane's area
operation = "constant-flux"       # or "constant-tmp"
flux = "9.756 LMH"                # or flow = "14.6 L/h"
backwash_flux = "20.376 LMH"      # leave out, and give relax_time below, if the rig only relaxes
solids = "2.184 g/L"              # MLSS, used if there is no solids sensor
""",
        f'{_TIMER}filter_time = "10 min"\nbackwash_time = "45 s"\n',
        _TMP_MAX.format("600 mbar")
        + 'filter_time = ["2 min", "60 min"]\nbackwash_time = ["15 s", "90 s"]\n',
    ),
    "flat-sheet": RigKind(
        "The values are examples for flat sheets that relax.",
        f"""\
area = "70 m^2"                   # the membrane's area
flux = "18 LMH"                   # or flow = "21 L/min"
cleaning = "relax"                # the pump is never reversed
{_AIR.format("0.45 m/h")}{_SOLIDS}""",
        f'{_TIMER}filter_time = "9 min"\nrelax_time = "1 min"\n',
        _TMP_MAX.format("200 mbar")
        + 'filter_time = ["4 min", "15 min"]\nrelax_time = ["30 s", "3 min"]\n',
        is_submerged=True,
    ),
    "hollow-fibre": RigKind(
        "The values are examples for hollow fibres that are backwashed.",
        _HOLLOW_FIBRE,
        _BACKWASH_TIMER,
        _TMP_MAX.format("550 mbar") + _BACKWASH_RANGES,
        is_submerged=True,
    ),
    "mixed-cycle": RigKind(
        "The values are examples for a rig that relaxes and backwashes.",
        _HOLLOW_FIBRE,
        _BACKWASH_TIMER
        + 'relax_time = "45 s"\n'
        + "backwash_every = 4                # three relaxations, then a backwash\n",
        _TMP_MAX.format("550 mbar")
        + _BACKWASH_RANGES
        + 'relax_time = ["30 s", "2 min"]\nbackwash_every = [2, 10]\n',
        cycle_setpoints=(
            "filter_time_setpoint",
            "clean_time_setpoint",
            "relax_time_setpoint",
            "backwash_every_setpoint",
        ),
        is_submerged=True,
    ),
    "constant-tmp": RigKind(
        "The values are examples for a rig that holds its TMP.",
        f"""\
area = "1.5 m^2"                  # the membrane's area
operation = "constant-tmp"
tmp = "300 mbar"                  # what the PLC holds
backwash_flux = "30 LMH"          # leave out, and give relax_time below, if the rig only relaxes
{_SOLIDS}""",
        _BACKWASH_TIMER,
        _TMP_MAX.format("600 mbar") + _BACKWASH_RANGES,
        sets_flux=False,
    ),
    "fixed-head": RigKind(
        "The values are examples for a rig that gravity drives.",
        f"""\
area = "1.5 m^2"                  # the membrane's area
operation = "constant-tmp"
tmp = "0.6 mH2O"                  # the head of water, which stands in for a TMP sensor
cleaning = "none"                 # or "relax", with filter_time and relax_time in [policy]
{_SOLIDS}""",
        'kind = "timer"\n',
        'tmp_max = "200 mbar"              # above rig.tmp; see the membrane\'s data sheet\n',
        has_tmp=False,
        sets_flux=False,
        cycle_setpoints=(),
    ),
}
