"""Below the images: one line of the image, one channel, or all channels, each with what was recovered of it."""

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QSignalBlocker, Qt
from PySide6.QtWidgets import QSizePolicy, QSpinBox, QStackedLayout, QWidget

from gui.computing.messages import Channels, ChannelsRequest, Line, LineRequest
from gui.state.session import Session
from gui.widgets import theme
from gui.widgets.legend import Legend
from gui.widgets.parts import STRETCH, Choice, ElidedLabel, column, holding, label, row
from gui.widgets.plots import MM, Plot
from io_formats.array_types import FloatArray
from usfri.beamforming.image import Image

PANELS = {"line": "Image line", "channel": "One channel", "all-channels": "All channels"}
RULER_WIDTH = 42
ROUND_TRIP = "Half the round trip, mm"
FULL_RATE, SIGNAL = "#aab4bf", "#55616e"
# Curves of another frame than the one on screen fade to this.
STALE_OPACITY = 0.35
# Unfocused channels stand less far above their noise than an image does.
CHANNELS_RANGE_DB = 40.0


class Traces(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self.session = session
        self.choice = Choice(PANELS, lambda panel: session.look(panel=panel))
        self.caption, self.legend, self.axis = ElidedLabel("muted"), Legend(), ElidedLabel("muted")
        self.axis.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.channel, self.transmit = (QSpinBox(prefix=f"{noun} ") for noun in ("channel", "transmit"))
        self.channel.valueChanged.connect(lambda channel: session.look(channel=channel))
        self.transmit.valueChanged.connect(self._choose_transmit)
        self.plot, self.message = Plot(theme.WINDOW, left_width=RULER_WIDTH), label("", "muted", wrap=True)
        self.plot.box.setMouseEnabled(y=False)
        self.plot.scene().sigMouseClicked.connect(self._clicked)
        self.message.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._pages = QStackedLayout()
        self._pages.addWidget(self.plot)
        self._pages.addWidget(self.message)
        header = row(self.choice, 6, self.caption, self.transmit, self.channel, STRETCH, margins=(8, 0, 0, 0))
        footer = row(RULER_WIDTH, self.axis, 8, self.legend, spacing=0)
        footer.setStretch(1, 1)  # where room is short, the key comes first
        layout = column(header, holding(self._pages), footer, spacing=0, margins=(0, 5, 8, 2))
        layout.setStretch(1, 1)
        self.setLayout(layout)
        self._drawn: object = None
        self._span: tuple[float, float] | None = None
        session.changed.connect(self.refresh)

    def refresh(self) -> None:
        view, result = self.session.view, self.session.result
        if result is None:
            return
        self.choice.show_choice(view.panel)
        answer, is_current = self.session.detail(LineRequest if view.panel == "line" else ChannelsRequest)
        self.plot.box.childGroup.setOpacity(1 if is_current else STALE_OPACITY)
        self.channel.setVisible(view.panel == "channel" and isinstance(answer, Channels))
        self.transmit.setVisible(isinstance(answer, Channels) and len(result.facts.transmits) > 1)
        drawn = answer, view.panel, view.channel
        if drawn == self._drawn:
            return
        self._drawn = drawn
        self.plot.clear()
        self.plot.box.invertY(view.panel == "all-channels")
        self._pages.setCurrentWidget(self.plot if isinstance(answer, Line | Channels) else self.message)
        if isinstance(answer, Line):
            self._draw_line(answer)
        elif isinstance(answer, Channels):
            channel = answer.clearest if view.channel is None else min(max(view.channel, 0), len(answer.samples) - 1)
            _show_number(self.channel, channel, 0, len(answer.samples) - 1)
            _show_number(self.transmit, answer.transmit, result.facts.transmits[0], result.facts.transmits[-1])
            if view.panel == "channel":
                self._draw_channel(answer, channel)
            else:
                self._draw_all(answer)
        else:
            self.message.setText(str(answer or ""))
            self._describe("", "", [])

    def _draw_line(self, line: Line) -> None:
        self._envelopes(line.depths, line.image, line.recovered)
        self._frame(line.depths, 0, 1.05 * max(line.image.max(), line.recovered.max()))
        entries = [("area", FULL_RATE, self._image_name()), ("line", theme.FOUND, "map")]
        if line.restored is not None:
            self.plot.plot(line.depths * MM, line.restored, pen=pg.mkPen(theme.BOUNDARY), antialias=True)
            entries.insert(1, ("line", theme.BOUNDARY, "restored"))
        self._describe(f"at x = {line.x * MM:z.1f} mm. Click the image for another.", "Depth, mm", entries)

    def _draw_channel(self, channels: Channels, channel: int) -> None:
        depths, recovered, samples = channels.depths, channels.recovered[channel], channels.samples[channel]
        envelope = None if channels.envelope is None else channels.envelope[channel]
        peak = float((recovered if envelope is None else envelope).max()) or 1.0
        samples = samples / (np.abs(samples).max() or 1)
        entries, lowest = [], min(float(samples.min()), 0)
        if channels.signal is not None:
            self.plot.plot(depths * MM, channels.signal[channel] / peak, pen=pg.mkPen(SIGNAL))
            entries = [("line", SIGNAL, "RF")]
            lowest = min(lowest, float(channels.signal[channel].min()) / peak)
        entries += [("area", FULL_RATE, "envelope")] * (envelope is not None)
        self._envelopes(depths, None if envelope is None else envelope / peak, recovered / peak)
        self.plot.addItem(_dots(channels.sample_depths, samples, theme.BOUNDARY, 6))
        self._frame(depths, 1.05 * max(lowest, -1), 1.1 * max(1, float(recovered.max()) / peak))
        kept = f"{len(samples)} {'complex ' * channels.are_complex}samples, scaled"
        entries += [("dot", theme.BOUNDARY, kept), ("line", theme.FOUND, "recovered pulses")]
        self._describe("", ROUND_TRIP, entries)

    def _draw_all(self, channels: Channels) -> None:
        heights = channels.recovered if channels.envelope is None else channels.envelope
        count = len(heights)
        image = Image(heights.T, np.arange(count, dtype=float), channels.depths, wavelength=1.0)
        left, right, top, bottom = image.extent
        grey = image.grey(dynamic_range=CHANNELS_RANGE_DB)
        self.plot.add_picture().show_grey(grey.T, (top, bottom, left, right), (MM, 1))
        rows, echoes = np.nonzero(np.isfinite(channels.echo_depths))
        self.plot.addItem(_dots(channels.echo_depths[rows, echoes], rows, theme.FOUND, 2.5))
        self._frame(channels.depths, left, right)
        shown = f"{'recovered pulses' if channels.envelope is None else 'envelope'}, over {CHANNELS_RANGE_DB:g} dB"
        entries = [("area", FULL_RATE, shown), ("dot", theme.FOUND, "recovered echo")]
        self._describe("One row a channel. Click one to open it.", ROUND_TRIP, entries)

    def _envelopes(self, depths: FloatArray, full: FloatArray | None, recovered: FloatArray) -> None:
        if full is not None:
            fill = theme.tinted(FULL_RATE, 0.3)
            self.plot.plot(depths * MM, full, pen=pg.mkPen(FULL_RATE), fillLevel=0, brush=fill, antialias=True)
        self.plot.plot(depths * MM, recovered, pen=pg.mkPen(theme.FOUND, width=self.devicePixelRatio()), antialias=True)

    def _frame(self, depths: FloatArray, low: float, high: float) -> None:
        """A zoom along the depths outlasts a change of line or channel."""
        span = float(depths[0] * MM), float(depths[-1] * MM)
        if span != self._span:
            self._span = span
            self.plot.box.setLimits(xMin=span[0], xMax=span[1])
            self.plot.setXRange(*span, padding=0)
        self.plot.setYRange(float(low), float(high if high > low else low + 1), padding=0)

    def _describe(self, caption: str, axis: str, entries: list[tuple[str, str, str]]) -> None:
        self.caption.show_text(caption)
        self.caption.setVisible(bool(caption))
        self.axis.show_text(axis)
        self.legend.show_entries(entries)

    def _image_name(self) -> str:
        return "full rate" if self.session.result and self.session.result.facts.full_rate else "the archive's picture"

    def _choose_transmit(self, asked: int) -> None:
        """Stepping passes over the transmits that were left out."""
        answer, _ = self.session.detail(ChannelsRequest)
        if self.session.result and isinstance(answer, Channels):
            kept = self.session.result.facts.transmits
            later, earlier = [each for each in kept if each >= asked], [each for each in kept if each <= asked]
            self.session.look(transmit=later[0] if asked > answer.transmit else earlier[-1])

    def _clicked(self, event: pg.GraphicsScene) -> None:
        if event.double() and self._span:
            self.plot.setXRange(*self._span, padding=0)
        elif self.session.view.panel == "all-channels":
            self.session.look(panel="channel", channel=round(self.plot.box.mapSceneToView(event.scenePos()).y()))


def _dots(depths: FloatArray, heights: np.ndarray, colour: str, size: float) -> pg.ScatterPlotItem:
    return pg.ScatterPlotItem(depths * MM, heights, size=size, pen=None, brush=colour, antialias=True)


def _show_number(box: QSpinBox, value: int, least: int, most: int) -> None:
    with QSignalBlocker(box):
        box.setRange(least, most)
        box.setValue(value)
