"""The commands put together, and the turning of errors into messages and exit statuses."""

import os
import sys
from collections.abc import Sequence
from errno import EINVAL
from importlib import import_module
from io import TextIOWrapper
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

import usfri
from io_formats import InputError
from usfri.cli.stopping import stop_status
from usfri.console import BAD_INPUT
from usfri.console.terminal import complain, say

GROUPS = {
    "Begin": ("demo", "info"),
    "Archive": ("compress", "verify", "convert"),
    "Look and measure": ("bmode", "doppler", "track", "locate", "echoes", "compare"),
    "Check a probe": ("phantoms", "simulate", "evaluate"),
    "The paper": ("reproduce", "kernel"),
}
COMMANDS = tuple(name for names in GROUPS.values() for name in names)


class _GroupedCommands(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        for title, names in GROUPS.items():
            with formatter.section(title):
                formatter.write_dl([(name.ljust(9), self.commands[name].get_short_help_str(96)) for name in names])


def run(arguments: Sequence[str] | None) -> int:
    words = list(sys.argv[1:] if arguments is None else arguments)
    if not sys.stdout.isatty() and isinstance(sys.stdout, TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # Windows would write a redirected output in its local code page
    debug, words = "--debug" in words, [word for word in words if word != "--debug"]
    try:
        _application(words[0] if words else "")(words, prog_name="usfri")
    except SystemExit as end:
        return int(end.code or 0)
    except Exception as error:
        if status := stop_status(error):
            return status
        if _is_closed_pipe(error):  # the reader, such as head, has seen enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 0
        if debug:
            raise
        complain(_explained(error))
        return BAD_INPUT
    return 0


def _is_closed_pipe(error: Exception) -> bool:
    """Windows reports one as an invalid argument, with no file's name."""
    on_windows = os.name == "nt" and isinstance(error, OSError) and error.errno == EINVAL and not error.filename
    return on_windows or isinstance(error, BrokenPipeError)


def _explained(error: Exception) -> str:
    if isinstance(error, InputError | OSError):
        return str(error)
    if isinstance(error, MemoryError):
        return "There is not enough memory. Select fewer transmits, or a narrower depth window."
    return f"usfri did not expect this: {type(error).__name__}: {error}\nRun again with --debug, and report the output."


def _application(asked: str) -> typer.Typer:
    """With only the command that is ``asked`` for, if it is one."""
    application = typer.Typer(
        cls=_GroupedCommands,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    application.callback()(_common_options)
    for name in [asked] if asked in COMMANDS else COMMANDS:
        application.command(name)(import_module(f"usfri.cli.{name}").command)
    return application


def _print_version(asked: bool) -> None:
    if asked:
        say(f"usfri {usfri.__version__}")
        raise typer.Exit


def _common_options(
    version: Annotated[bool, typer.Option("--version", help="Print the version.", callback=_print_version)] = False,
    debug: Annotated[bool, typer.Option("--debug", help="Show a traceback on errors, with any command.")] = False,
) -> None:
    """Archive ultrasound channel data, and see tissue, flow, microbubbles and reflectors straight from the archive.

    usfri-view is the viewer. usfri is a research tool, not a medical device.
    """
