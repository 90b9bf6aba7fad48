"""usfri locate"""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated

from usfri.console import options
from usfri.console.terminal import print_table, progress_bar, say, warn
from usfri.detection.scatterer_map import DEFAULT_FALSE_ALARM, Boundary, ScattererMap
from usfri.pipeline.settings import Settings
from usfri.pipeline.study import Study
from usfri.preprocessing.frame_faults import frame_doubts
from usfri.runtime.doubt import Doubt, once


@options.with_description
@options.with_settings("keep", "ratio")
def command(
    file: options.File,
    described: options.Described,
    settings: Settings,
    output: Annotated[Path | None, options.output_option("The CSV file to write. [default: print a table]")] = None,
    count: options.CountOption = None,
    false_alarm: options.FalseAlarmOption = DEFAULT_FALSE_ALARM,
    strict: options.StrictOption = False,
    overwrite: options.OverwriteOption = False,
) -> None:
    """Map the point reflectors and the boundaries.

    Boundaries go in a table of their own: map.csv gets map.boundaries.csv beside it.
    """
    source = described.open(file)
    from usfri.pipeline.locating import locate_each
    from usfri.storage import tables

    if output:
        tables.check_map_output(output, source.input_files, tables.SUFFIXES, overwrite=overwrite)
    boundaries: list[Boundary] = []
    counts: list[int] = []
    doubts: list[Doubt] = []
    said: set[str] = set()

    def watched(maps: Iterable[ScattererMap]) -> Iterator[ScattererMap]:
        for found in maps:
            notes = (note for note in found.notes if note not in said)
            warn(f"frame {found.frames[0]}: {note}" if scan.frame_count > 1 else note for note in notes)
            said.update(found.notes)
            doubts[:] = once(doubts, found.doubts)
            boundaries.extend(found.boundaries)
            counts.append(len(found.points))
            yield found

    with progress_bar() as progress:
        scan = Study(source).scan(settings, progress)
        options.announce(scan)
        maps = watched(locate_each(scan, count=count, false_alarm=false_alarm, progress=progress))
        if output:
            beside = tables.write_map(maps, output, overwrite=overwrite)
        else:
            points = (point for found in maps for point in found.points)
            print_table(*tables.shown_points(points, scan.acquisition.probe.is_matrix))
    if output:
        say(f"Wrote {output}: {sum(counts)} point{'s' * (sum(counts) != 1)}.")
    if boundaries and (not output or scan.frame_count == 1):
        say("\nBoundaries:")
        print_table(*tables.shown_boundaries(boundaries))
    if output and beside:
        say(f"Wrote {beside}.")
    options.conclude(once(frame_doubts(scan.frame_faults()), doubts), strict)
