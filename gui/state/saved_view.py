"""A view with its measurements as a small JSON file, in SI units. docs/viewer.md lists the keys.

Later versions only added keys, each with a default that means what the earlier ones did. Versions 1 and 2 named each
file by its paths. A folder's name is often a patient's, so version 3 holds none.
"""

import json
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeVar, get_args

from gui.state.recent import bookmark, bookmarked
from gui.view import (
    PICTURE_CHOICES,
    Caliper,
    FlowColours,
    FlowView,
    Greys,
    Layout,
    Mode,
    Panel,
    Place,
    Query,
    Source,
    VesselColours,
    VesselView,
    View,
)
from io_formats import InputError
from io_formats.errors import reading
from io_formats.output import write_text
from io_formats.text import read_text
from usfri.detection.scatterer_map import DEFAULT_FALSE_ALARM
from usfri.pipeline.settings import Settings, parse_samples

FORMAT = "usfri-view"
VERSION = 3
SUFFIX = ".view.json"
FILES = ("path", "recording", "describe")
# No place in metres, or level in decibels, comes near this, and Qt could not draw one beyond it.
LARGEST = 1e4

Value = TypeVar("Value")


def write_view(path: Path, query: Query, view: View) -> None:
    source = query.source
    files = {name: _named(file, path.parent) for name in FILES if (file := getattr(source, name))}
    content = {
        "format": FORMAT,
        "version": VERSION,
        **asdict(query),
        "source": {**files, "phantom": source.phantom, "overrides": dict(source.overrides)},
        "view": asdict(view),
    }
    write_text(path, json.dumps(content, indent=2) + "\n")


def read_view(path: Path) -> tuple[Query, View]:
    text = read_text(path)
    with reading(path):
        content = json.loads(text)
        if not isinstance(content, dict) or content.get("format") != FORMAT:
            raise InputError("It is not a saved view. Open a recording, an archive, or a view that usfri-view saved.")
        if content["version"] > VERSION:
            raise InputError(
                f"It is a view of version {content['version']}, and this usfri reads up to {VERSION}. Update usfri."
            )
        return _query(content, path.absolute().parent), _view(dict(content.get("view", {})))


def _named(file: Path, folder: Path) -> dict[str, str]:
    """A file that is not beside the view gets a bookmark, which means something only on this computer."""
    if file.parent.resolve() == folder.resolve():
        return {"name": file.name}
    return {"name": file.name, "bookmark": bookmark(file)}


def _found(names: dict[str, str], folder: Path) -> Path:
    if "name" in names:
        places = [bookmarked(str(names.get("bookmark", ""))), folder / Path(names["name"]).name]
    else:
        places = [(folder / names.get("relative", names["absolute"])).resolve(), Path(names["absolute"])]
    known = [place for place in places if place]
    return next((place for place in known if place.exists()), known[-1])


def _query(content: dict[str, Any], folder: Path) -> Query:
    """Only the types are checked here. usfri checks the values, as it does those of the command line."""
    stored, settings = dict(content["source"]), dict(content.get("settings", {}))
    files: dict[str, Any] = {name: _found(dict(stored[name]), folder) for name in FILES if stored.get(name)}
    overrides = tuple((key, str(text)) for key, text in dict(stored.get("overrides", {})).items())
    samples, depth = parse_samples(_optional(str, settings.pop("samples", None))), settings.pop("depth", None)
    ratio, autofocus = _optional(float, settings.pop("ratio", None)), bool(settings.pop("autofocus", False))
    words: dict[str, Any] = {name: _optional(str, word) for name, word in settings.items()}
    if depth is not None:
        top, bottom = depth
        depth = _optional(float, top), _optional(float, bottom)
    return Query(
        source=Source(**files, phantom=None if "path" in files else str(stored["phantom"]), overrides=overrides),
        settings=Settings(samples=samples, depth=depth, ratio=ratio, autofocus=autofocus, **words),
        count=_optional(int, content.get("count")),
        false_alarm=float(content.get("false_alarm", DEFAULT_FALSE_ALARM)),
        f_number=_optional(float, content.get("f_number")),
        frame=_optional(int, content.get("frame")),
        y=_optional(_number, content.get("y")),
    )


def _view(stored: dict[str, Any]) -> View:
    default = View()
    view = View(
        mode=_one_of(Mode, stored.get("mode", default.mode)),
        flow=_flow(dict(stored.get("flow", {}))),
        vessels=_vessels(dict(stored.get("vessels", {}))),
        greys=Greys(**{name: _number(level) for name, level in dict(stored.get("greys", {})).items()}),
        layout=_one_of(Layout, stored.get("layout", default.layout)),
        pictures=tuple(stored.get("pictures", ("image", "restored", "map"))),
        marks=bool(stored.get("marks", default.marks)),
        swipe=_number(stored.get("swipe", default.swipe)),
        zoom=_optional(lambda edges: _numbers(edges, 4), stored.get("zoom")),
        calipers=tuple(map(_caliper, stored.get("calipers", ()))),
        plots=bool(stored.get("plots", True)),
        panel=_one_of(Panel, stored.get("panel", default.panel)),
        line=_optional(_number, stored.get("line")),
        transmit=_optional(int, stored.get("transmit")),
        channel=_optional(int, stored.get("channel")),
    )
    if view.pictures not in PICTURE_CHOICES.values():
        raise ValueError("unknown pictures")
    if view.greys.dynamic_range <= 0 or (view.zoom and (view.zoom[0] >= view.zoom[1] or view.zoom[2] >= view.zoom[3])):
        raise ValueError("an empty dynamic range or zoom")
    return view


def _flow(stored: dict[str, Any]) -> FlowView:
    return FlowView(
        colours=_one_of(FlowColours, stored.get("colours", FlowView.colours)),
        clutter=_optional(int, stored.get("clutter")),
        length=_optional(int, stored.get("length")),
        ensemble=int(stored.get("ensemble", 0)),
        gate=_optional(_place, stored.get("gate")),
    )


def _vessels(stored: dict[str, Any]) -> VesselView:
    profile = stored.get("profile")
    return VesselView(
        colours=_one_of(VesselColours, stored.get("colours", VesselView.colours)),
        alone=bool(stored.get("alone")),
        frame=_optional(int, stored.get("frame")),
        profile=_caliper(profile) if isinstance(profile, dict) else _optional(_place, profile),
    )


def _caliper(stored: dict[str, Any]) -> Caliper:
    return Caliper(_place(stored["start"]), _place(stored["end"]))


def _place(stored: list[Any]) -> Place:
    return _numbers(stored, 2)


def _one_of(choices: object, word: Any) -> Any:
    if word not in get_args(choices):
        raise ValueError(f"{word!r} is unknown")
    return word


def _optional(convert: Callable[[Any], Value], value: object) -> Value | None:
    return None if value is None else convert(value)


def _number(value: Any) -> float:
    if not abs(float(value)) < LARGEST:
        raise ValueError(f"{value} is out of range")
    return float(value)


def _numbers(values: list[Any], count: int) -> Any:
    if len(values) != count:
        raise ValueError(f"{values} should hold {count} numbers")
    return tuple(map(_number, values))
