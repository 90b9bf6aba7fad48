"""A doubt's fix as a change to the query."""

from collections.abc import Mapping
from dataclasses import replace

from gui.computing.messages import Result
from gui.view import Query
from usfri.pipeline.settings import parse_samples

# All else was fixed when an archive was made.
OPEN_IN_ARCHIVES = {
    "reflectors": {"sound_speed", "autofocus"},
    "image": {"sound_speed", "autofocus", "samples", "front_end"},
}


def can_apply(fix: Mapping[str, str], result: Result) -> bool:
    return bool(fix) and (not result.facts.is_archive or OPEN_IN_ARCHIVES[result.facts.keep].issuperset(fix))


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
