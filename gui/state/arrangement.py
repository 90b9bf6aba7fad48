"""Which pictures are on screen, given what the user chose and what the result has."""

from dataclasses import dataclass, replace
from typing import Literal

from gui.computing.messages import Result
from gui.computing.sheets import Sheet
from gui.view import Layout, Picture, View


@dataclass(frozen=True)
class Content:
    """What one pane holds: a ``picture``, another ``beyond`` the swipe, and perhaps the map as ``rings`` on top.

    In the Flow and Vessels views it holds the sheet's ``figure`` of that number.
    """

    picture: Picture | Literal["difference", "sheet"]
    beyond: Picture | None = None
    rings: bool = False
    figure: int | None = None


def opening_view(last: View, result: Result) -> View:
    """A new scan keeps the ``last`` one's layout. A single line has no picture but stripes, so it opens on its plot."""
    view = View(layout=last.layout, plots=last.plots, panel=last.panel)
    return replace(view, plots=True, panel="channel") if result.facts.is_one_line else view


def layout_of(view: View, result: Result) -> Layout:
    """Only a restored image can be subtracted."""
    return "side-by-side" if view.layout == "difference" and not result.restored else view.layout


def sheet_contents(view: View, sheet: Sheet) -> list[Content]:
    figures = [Content("sheet", figure=number) for number in range(len(sheet.figures))]
    return figures[-1:] if view.mode == "vessels" and view.vessels.alone else figures


def contents(view: View, result: Result, *, flipped: bool = False) -> list[Content]:
    """One for each pane. Flicker shows its second picture when ``flipped``."""
    pictures: tuple[Picture, ...] = view.pictures if result.restored else ("image", "map")
    match layout_of(view, result):
        case "side-by-side":
            has_rings = "map" not in pictures
            return [Content(picture, rings=has_rings and picture == "image") for picture in pictures]
        case "overlay":
            return [Content(pictures[0], rings=True)]
        case "swipe":
            return [Content(pictures[0], beyond=pictures[1])]
        case "flicker":
            return [Content(pictures[flipped])]
        case "difference":
            return [Content("difference")]
