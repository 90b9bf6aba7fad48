"""The side panel: the simple controls first, and the researcher's folded away."""

from collections.abc import Callable
from typing import Any, get_args

from PySide6.QtWidgets import QCheckBox, QComboBox, QFormLayout, QFrame, QLineEdit

from gui.computing.messages import Facts
from gui.state.session import Session
from gui.state.wording import in_controls
from gui.view import PICTURE_CHOICES, Mode, Query
from gui.widgets.banners import MOST_DOUBTS
from gui.widgets.keeping import Keeping
from gui.widgets.motion_controls import MotionControls
from gui.widgets.parts import (
    STRETCH,
    Choice,
    ElidedLabel,
    Slider,
    button,
    column,
    field,
    holding,
    label,
    row,
    scrolling,
    tip,
)
from gui.widgets.plots import MM
from io_formats import InputError
from io_formats.units import format_quantity, parse_quantity
from usfri.compression.front_ends import FRONT_ENDS

WIDTH = 244
CENTIMETRE = 0.01
UNBROKEN_SPEED = "\N{NO-BREAK SPACE}m/\N{WORD JOINER}s"


class Controls(QFrame):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self.setObjectName("panel")
        self.setFixedWidth(WIDTH)
        self.session = session
        self.name, self.summary = ElidedLabel("headline"), label("", "muted", wrap=True)
        self.pair, self.export = button("Pair with its recording…"), button("Export")
        self.notes = label("", "notes", wrap=True)
        self.modes = Choice({mode: mode.capitalize() for mode in get_args(Mode)}, session.switch_to, "narrow")
        self.motion = MotionControls(session)
        self._shown: tuple[Query, Facts] | None = None
        body = column(
            column(self.name, self.summary, spacing=2),
            self.pair,
            self.modes,
            self.motion,
            *self._sampling(),
            *self._greys(),
            *self._cine(),
            *self._advanced(),
            self.notes,
            STRETCH,
            margins=(14, 12, 14, 4),
        )
        self.setLayout(column(scrolling(body), row(self.export, margins=(14, 0, 14, 10))))
        session.changed.connect(self.refresh)

    def _sampling(self) -> list[Any]:
        self.keeping = Keeping(self.session)
        self.top = self._entry("Shallowest depth", lambda text: self._set_depth(0, text))
        self.bottom = self._entry("Deepest depth", lambda text: self._set_depth(1, text))
        self.all_depths = button("All", lambda: self.session.compress_with(depth=None))
        name = label("Depth window, mm")
        name.setToolTip(tip("Type it here, or drag the dashed edges on the B-mode."))
        window = row(self.top, label("to", "muted"), self.bottom, self.all_depths)
        return [self.keeping, column(name, window, spacing=4)]

    def _greys(self) -> list[Any]:
        shade = self.session.shade
        self.gain = Slider("Gain", range(-30, 41), lambda gain: f"{gain:g} dB", lambda gain: shade(gain=gain))
        self.dynamic_range = Slider(
            "Dynamic range", range(20, 101), lambda span: f"{span:g} dB", lambda span: shade(dynamic_range=span)
        )
        self.depth_gain = Slider(
            "Depth gain",
            range(-500, 1001, 10),
            lambda slope: f"{slope * CENTIMETRE:.1f} dB/cm",
            lambda slope: shade(depth_gain=slope),
        )
        self.pictures = QComboBox()
        self.pictures.setAccessibleName("Pictures")
        self.pictures.setToolTip(tip("Which pictures are shown. Swipe and flicker take the first two."))
        self.pictures.addItems(list(PICTURE_CHOICES))
        self.pictures.textActivated.connect(lambda name: self.session.look(pictures=PICTURE_CHOICES[name]))
        self.slice = Slider("Slice", (0.0,), lambda y: f"y = {y * MM:z.2f} mm", self.session.slice_at)
        return [label("IMAGE", "section"), self.pictures, self.slice, self.gain, self.dynamic_range, self.depth_gain]

    def _cine(self) -> list[Any]:
        self.frame = Slider("Frame", (0,), lambda frame: f"{frame} / {self.frame.values[-1]}", self._go_to)
        self.play = button("Play", lambda: self.session.play(not self.session.playing))
        self.play.setFixedWidth(66)
        self.cine = holding(column(label("CINE", "section"), row(self.play, self.frame, spacing=10)))
        return [self.cine]

    def _advanced(self) -> list[Any]:
        session = self.session
        self.front_end = QComboBox()
        self.front_end.addItems(["auto", *FRONT_ENDS])
        self.front_end.textActivated.connect(lambda name: session.compress_with(front_end=name))
        self.count = self._entry("Count", lambda text: session.ask(count=_count(text)), "automatic")
        self.transmits = self._entry("Transmits", lambda text: session.compress_with(transmits=text or None), "all")
        self.sound_speed = self._entry("Sound speed", self._set_sound_speed)
        self.f_number = self._entry(
            "f-number",
            lambda text: session.ask(f_number=parse_quantity(text, "", name="The f-number") if text else None),
            "automatic",
        )
        self.autofocus = QCheckBox()
        self.autofocus.clicked.connect(lambda on: session.compress_with(autofocus=on))
        form = QFormLayout(verticalSpacing=4)
        for name, widget, hint in (
            ("Front end", self.front_end, "How each trace becomes its few samples."),
            ("Count", self.count, "Keep this many of the strongest points."),
            ("Transmits", self.transmits, "An index such as 3, or a slice such as 0:8:2."),
            ("Sound speed", self.sound_speed, "In m/s. Leave it empty for the file's own."),
            ("Autofocus", self.autofocus, "Take the sound speed and start time that focus the echoes best."),
            ("f-number", self.f_number, "Of the B-mode's receive aperture; 0 uses all elements."),
        ):
            form.addRow(label(name), widget)
            widget.setToolTip(tip(hint))
        self.reason = label("", "muted", wrap=True)
        self.advanced = holding(column(form, self.reason))
        self.fold = button("", lambda: self._unfold(self.advanced.isHidden()), "fold")
        self._unfold(False)
        return [self.fold, self.advanced]

    def _go_to(self, number: int) -> None:
        if timeline := self.session.timeline():
            timeline.go_to(number)

    def _unfold(self, shown: bool) -> None:
        self.advanced.setVisible(shown)
        self.fold.setText(f"{'−' if shown else '+'}  Advanced")

    def _entry(self, name: str, apply: Callable[[str], object], placeholder: str = "") -> QLineEdit:
        entry = field(placeholder)
        entry.setAccessibleName(name)

        def finished() -> None:
            if entry.isModified():
                entry.setModified(False)
                try:
                    apply(entry.text().strip())
                except InputError as error:
                    self.session.failed.emit(str(error))
                self._shown = None
                self.refresh()

        entry.editingFinished.connect(finished)
        entry.returnPressed.connect(entry.clearFocus)  # so that single keys are shortcuts again
        return entry

    def _set_depth(self, end: int, text: str) -> None:
        if query := self.session.query:
            ends = list(query.settings.depth or (None, None))
            ends[end] = parse_quantity(text, "m", name="The depth", bare="mm") if text else None
            self.session.compress_with(depth=None if ends == [None, None] else tuple(ends))

    def _set_sound_speed(self, text: str) -> None:
        if query := self.session.query:
            speed = text and format_quantity(parse_quantity(text, "m/s", name="The sound speed"), "m/s", digits=10)
            self.session.ask(source=query.source.overriding("sound_speed", speed))

    def refresh(self) -> None:
        session, query = self.session, self.session.query
        if not (query and session.result):
            return
        facts, settings, greys = session.result.facts, query.settings, session.view.greys
        self.gain.show_value(greys.gain)
        self.dynamic_range.show_value(greys.dynamic_range)
        self.depth_gain.show_value(greys.depth_gain)
        self.play.setText("Pause" if session.playing else "Play")
        self.modes.setVisible(facts.has_motion)
        self.modes.show_choice(session.view.mode)
        self.keeping.setVisible(session.view.mode == "b-mode")
        timeline = session.timeline()
        self.cine.setVisible(timeline is not None and len(timeline.numbers) > 1)
        if timeline:
            self.frame.name.setText(timeline.name)
            self.frame.values = timeline.numbers
            self.frame.show_value(timeline.numbers[timeline.position(0)])
        self.pictures.setVisible(session.result.restored is not None and session.view.mode == "b-mode")
        self.pictures.setCurrentIndex(list(PICTURE_CHOICES.values()).index(session.view.pictures))
        shown = session.sheet or session.result
        notes = (*shown.doubts[MOST_DOUBTS:], *shown.notes)
        self.notes.setText(in_controls("\n\n".join(notes)).replace(" m/s", UNBROKEN_SPEED))
        self.notes.setVisible(bool(notes))
        savings = f"The saving in detail: {'; '.join(session.result.reductions)}."
        self.reason.setText(f"Using the {facts.front_end} front end: {facts.reason}.\n\n{savings}")
        if self._shown == (query, facts):
            return
        self._shown = query, facts
        self.name.show_text(query.source.name)
        kind = f"Archive of {query.source.recording.name}: " if query.source.recording else "Archive: "
        self.summary.setText((kind if facts.is_archive else "Simulated: " * bool(query.source.phantom)) + facts.summary)
        self.pair.setVisible(not facts.full_rate)
        self.front_end.setCurrentText(facts.front_end if facts.is_archive else settings.front_end or "auto")
        self.front_end.setEnabled(not facts.is_archive)
        self.autofocus.setChecked(settings.autofocus)
        self.all_depths.setEnabled(settings.depth is not None)
        self.slice.setVisible(bool(facts.slices))
        self.slice.values = facts.slices or (0.0,)
        self.slice.show_value(query.y or 0.0)
        self.sound_speed.setPlaceholderText(f"{facts.sound_speed:g} m/s")
        for entry, text in (
            (self.top, f"{session.depth[0] * MM:.1f}"),
            (self.bottom, f"{session.depth[1] * MM:.1f}"),
            (self.count, str(query.count or "")),
            (self.transmits, str(settings.transmits or "")),
            (self.sound_speed, dict(query.source.overrides).get("sound_speed", "")),
            (self.f_number, "" if query.f_number is None else f"{query.f_number:g}"),
        ):
            if not entry.isModified():
                entry.setText(text)


def _count(text: str) -> int | None:
    if text and not (text.isdecimal() and len(text) < 7 and int(text) > 0):
        raise InputError(f"The count must be a whole number of at least 1, not {text!r}. Leave it empty for automatic.")
    return int(text) if text else None
