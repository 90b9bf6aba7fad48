"""Below the pictures of the Flow and Vessels views: the spectrum at the gate, or the profile across a vessel."""

import numpy as np
import pyqtgraph as pg
from PySide6.QtWidgets import QWidget

from gui.computing.sheets import Profile, Spectrum
from gui.state.session import Session
from gui.widgets import theme
from gui.widgets.parts import STRETCH, ElidedLabel, button, column, holding, row
from gui.widgets.plots import MM, Plot

RULER_WIDTH = 42
MICROMETRES = 1e6


class MotionPlots(QWidget):
    """Two plots, since an archive's spectrum stands beside its recording's."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self.session = session
        self.plots = [Plot(theme.WINDOW, left_width=RULER_WIDTH) for _ in range(2)]
        self.captions = [ElidedLabel("muted") for _ in self.plots]
        self.remove = button("Close", self._remove, "quiet")
        self._boxes = [
            holding(column(row(RULER_WIDTH, caption, STRETCH), plot, spacing=2))
            for caption, plot in zip(self.captions, self.plots, strict=True)
        ]
        layout = row(*self._boxes, column(self.remove, STRETCH), margins=(0, 5, 4, 2))
        for number, plot in enumerate(self.plots):
            layout.setStretch(number, 1)
            plot.box.setMouseEnabled(x=False, y=False)
        self.setLayout(layout)
        self._drawn: object = None
        session.changed.connect(self.refresh)

    def refresh(self) -> None:
        sheet = self.session.sheet
        shown: list[Spectrum | Profile] = [*sheet.spectra, *filter(None, [sheet.profile])] if sheet else []
        self.setVisible(bool(shown))
        if sheet is self._drawn:
            return
        self._drawn = sheet
        for number, box in enumerate(self._boxes):
            box.setVisible(number < len(shown))
        for plot, caption, content in zip(self.plots, self.captions, shown, strict=False):
            plot.clear()
            if isinstance(content, Spectrum):
                caption.show_text(f"{content.title}: velocity toward the probe (cm/s) over time (ms)")
                plot.add_picture().show_grey(content.greys, content.extent, (MM, 1))
            else:
                caption.show_text(_draw_profile(plot, content))
            plot.box.autoRange(padding=0)

    def _remove(self) -> None:
        if self.session.view.mode == "flow":
            self.session.look_at_flow(gate=None)
        else:
            self.session.look_at_vessels(profile=None)


def _draw_profile(plot: Plot, profile: Profile) -> str:
    """Draw the flow in each direction through the line in a colour of its own, and return the caption."""
    distances, speeds = profile.distances * MICROMETRES, []
    plot.plot(distances, profile.density, pen=pg.mkPen(theme.MUTED), antialias=True)
    for sign, colour, name in ((1, theme.FOUND, "orange"), (-1, theme.BOUNDARY, "blue")):
        if (density := profile.density * (np.sign(profile.flow) == sign)).any():
            plot.plot(distances, density, pen=None, fillLevel=0, brush=theme.tinted(colour, 0.7), antialias=True)
            speeds.append(f"{name} {np.average(np.nan_to_num(sign * profile.flow), weights=density) * MM:.3g} mm/s")
    flows = ", and the other way ".join(speeds) or "none"
    return f"Tracks along the line (µm). Flow through it: {flows}"
