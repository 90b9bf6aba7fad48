"""A doubt's fix as a change to the query."""

from collections.abc import Mapping
from dataclasses import replace

from gui.computing.messages import Result
from gui.view import Query
from usfri.pipeline.settings import parse_samples

# All else was fixed when an archive was made. Channel data can be sampled again.
OPEN_IN_ARCHIVES = {"sound_speed", "autofocus"}
OPEN_WITH_CHANNEL_DATA = {*OPEN_IN_ARCHIVES, "samples", "front_end"}


def can_apply(fix: Mapping[str, str], result: Result) -> bool:
    still_open = OPEN_WITH_CHANNEL_DATA if result.facts.has_channel_data else OPEN_IN_ARCHIVES
    return bool(fix) and (not result.facts.is_archive or still_open.issuperset(fix))


def fixed(query: Query, fix: Mapping[str, str]) -> Query:
    source, settings = query.source, query.settings
    for name, text in fix.items():
        match name:
            case "samples":
                settings = replace(settings, samples=parse_samples(text))
            case "front_end":
                settings = replace(settings, front_end=text)
            case "autofocus":
                settings = replace(settings, autofocus=True)
            case _:
                source = source.overriding(name, text)
    return replace(query, source=source, settings=settings)
