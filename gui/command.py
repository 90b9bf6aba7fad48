"""The options of usfri-view. Nothing here needs Qt."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from gui.view import Query, Source, is_saved_view
from io_formats import InputError
from io_formats.output import check_output
from usfri.console import BAD_INPUT, options
from usfri.console.terminal import complain
from usfri.detection.scatterer_map import DEFAULT_FALSE_ALARM
from usfri.pipeline.settings import Settings, parse_y


def run(arguments: Sequence[str] | None) -> int:
    application = typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    application.command()(command)
    try:
        application(arguments, prog_name="usfri-view")
    except SystemExit as end:
        return int(end.code or 0)
    except InputError as error:
        complain(str(error))
    return BAD_INPUT


@options.with_description
@options.with_settings()
def command(
    described: options.Described,
    settings: Settings,
    file: Annotated[
        Path | None, typer.Argument(metavar="FILE", help="A recording, a .fri.h5 archive, or a saved view.")
    ] = None,
    count: options.CountOption = None,
    false_alarm: options.FalseAlarmOption = DEFAULT_FALSE_ALARM,
    f_number: options.FNumberOption = None,
    y: options.YOption = None,
    recording: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The recording that the archive FILE was made from.")
    ] = None,
    phantom: Annotated[
        str | None, typer.Option(metavar="NAME", help="Simulate a built-in phantom instead of opening FILE.")
    ] = None,
    screenshot: Annotated[
        Path | None, typer.Option(metavar="OUT.png", help="Save the window once the first result is drawn, and exit.")
    ] = None,
    debug: Annotated[bool, typer.Option("--debug", help="Print a traceback when a computation fails.")] = False,
) -> None:
    """View what an archive would keep beside the full-rate B-mode. For research use."""
    path, recording, describe = (name and name.absolute() for name in (file, recording, described.file))
    source = Source(path=path, recording=recording, describe=describe, overrides=tuple(described.overrides.items()))
    asked = Query(
        source=source, settings=settings, count=count, false_alarm=false_alarm, f_number=f_number, y=parse_y(y)
    )
    query = _first_query(asked, phantom)
    if screenshot:
        check_output(screenshot, (path, recording, describe), (".png",))
    from gui.launch import launch

    launch(query, path, screenshot=screenshot, debug=debug)


def _first_query(asked: Query, phantom: str | None) -> Query | None:
    """What to open. None for the start screen, and for a saved view, which holds its own query."""
    path = asked.source.path
    if phantom is not None:
        from gui.state.phantom import phantom_query  # brings scipy, which --help must not wait for

        if path or asked.source.recording:
            raise InputError("Give either a file or --phantom, not both.")
        return phantom_query(phantom, asked)
    if path and not is_saved_view(path):
        return asked
    if asked != Query(source=Source(path=path, opened=asked.source.opened)):
        raise InputError("These options need a recording or an archive. Name one, or leave them out.")
    return None
