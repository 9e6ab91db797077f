"""The command line: results on standard output, logs on standard error, and no traceback."""

import io
import logging
import signal
import sys
from importlib import import_module
from typing import Annotated

import typer

from controller.errors import InputError, MbrctlError

_SERVICES = ("demo", "run", "sim", "experiment")
_COMMISSIONING = ("init", "browse", "check", "certificate")
_STUDIES = ("plan", "replay", "suggest", "fit", "forecast", "report", "compare", "trial", "papers")
_UPKEEP = ("cleans", "acknowledge", "export", "backup")
_INTERRUPTED = 130  # what typer exits with after Ctrl-C

app = typer.Typer(
    help="A supervisory fouling controller for membrane bioreactors.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for name in (*_SERVICES, *_COMMISSIONING, *_STUDIES, *_UPKEEP):
    app.command(name)(getattr(import_module(f"mbrctl.commands.{name}"), name))


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"mbrctl {version('mbrctl')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a pipe's default encoding may lack ° and ²
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="replace")
    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(levelname)s %(message)s")
    for package in ("api", "controller", "drivers", "mbrctl", "simulator"):
        logging.getLogger(package).setLevel(logging.INFO)
    is_service = any(name in _SERVICES for name in sys.argv[1:2])
    status, message = _outcome(is_service)
    if is_service:
        from mbrctl.service.stopping import end_service

        end_service(status, message)
    print(message, end="", file=sys.stderr)
    sys.exit(status)


def _outcome(is_service: bool) -> tuple[int, str]:
    """Run the command. Returns its exit status, and what to say on standard error."""
    try:
        app(prog_name="mbrctl")
    except MbrctlError as error:
        return 2 if isinstance(error, InputError) else 1, f"mbrctl: {error}\n"
    except SystemExit as ending:
        if not isinstance(ending.code, int):
            raise
        if ending.code != _INTERRUPTED:
            return ending.code, ""
        if not is_service:  # a signal is how a service ends
            return 1, "mbrctl: interrupted before the work was done\n"
    return 0, ""
