"""The side panel's part for the Flow and Vessels views."""

from typing import get_args

from PySide6.QtWidgets import QCheckBox, QWidget

from gui.state.session import Session
from gui.view import FlowColours, VesselColours
from gui.widgets.parts import Choice, Slider, column, holding, label, tip

ENSEMBLE_LENGTHS = (4, 6, 8, 12, 16, 24, 32, 48, 64, 100, 128, 200, 256, 400)
# The clutter slider has a step for every rank up to this, and beyond it for every so many.
FINE_RANKS, COARSE_STEP = 32, 4


class MotionControls(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self.session = session
        flow, vessels = session.look_at_flow, session.look_at_vessels
        self.flow_colours = Choice(_named(FlowColours), lambda colours: flow(colours=colours), "narrow")
        self.clutter = Slider("Clutter filter", ("auto",), self._clutter_text, lambda rank: flow(clutter=_given(rank)))
        self.clutter.setToolTip(tip("How many of the strongest components are taken for tissue, and removed."))
        self.length = Slider(
            "Length", ("auto",), self._length_text, lambda to: flow(length=_given(to), ensemble=0, clutter=None)
        )
        self.length.setToolTip(tip("The frames of each ensemble. More show fainter flow, and fewer faster changes."))
        hint = label("Click a vessel for its spectrum.", "muted", wrap=True)
        self.flow = holding(column(label("FLOW", "section"), self.flow_colours, self.clutter, self.length, hint))

        self.vessel_colours = Choice(_named(VesselColours), lambda colours: vessels(colours=colours), "narrow")
        self.alone = QCheckBox("Show the map alone")
        self.alone.clicked.connect(lambda alone: vessels(alone=alone))
        hint = label("Click a vessel for the profile across it, or draw a caliper.", "muted", wrap=True)
        self.vessels = holding(column(label("VESSEL MAP", "section"), self.vessel_colours, self.alone, hint))
        self.setLayout(column(self.flow, self.vessels))
        session.changed.connect(self.refresh)

    def refresh(self) -> None:
        view, sheet = self.session.view, self.session.sheet
        self.setVisible(view.mode != "b-mode")
        self.setEnabled(sheet is not None)
        self.flow.setVisible(view.mode == "flow")
        self.vessels.setVisible(view.mode == "vessels")
        self.flow_colours.show_choice(view.flow.colours)
        self.vessel_colours.show_choice(view.vessels.colours)
        self.alone.setChecked(view.vessels.alone)
        if sheet:
            ranks = range(sheet.ensemble_length - 1)
            self.clutter.values = ("auto", *ranks[:FINE_RANKS], *ranks[FINE_RANKS::COARSE_STEP])
            self.length.values = ("auto", *(each for each in ENSEMBLE_LENGTHS if each <= len(sheet.frames)))
        self.clutter.show_value("auto" if view.flow.clutter is None else view.flow.clutter)
        self.length.show_value(view.flow.length or "auto")

    def _clutter_text(self, rank: int | str) -> str:
        if rank != "auto":
            return f"rank {rank}" if rank else "off"
        sheet = self.session.sheet
        return f"auto: {self._clutter_text(sheet.rank)}" if sheet and self.session.motion.is_current else "auto"

    def _length_text(self, length: int | str) -> str:
        if length != "auto":
            return f"{length} frames"
        return f"auto: {sheet.ensemble_length} frames" if (sheet := self.session.sheet) else "auto"


def _named(colours: object) -> dict[str, str]:
    return {name: name.capitalize() for name in get_args(colours)}


def _given(value: int | str) -> int | None:
    return None if isinstance(value, str) else value
