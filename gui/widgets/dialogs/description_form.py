"""The form for the acquisition values that a file does not hold, with a live preview."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import Qt, QTimer
from PySide6.QtWidgets import QDialog, QFormLayout, QWidget

from gui.computing.messages import PreviewRequest
from gui.state.session import Session
from gui.view import Query, Source
from gui.widgets import theme
from gui.widgets.parts import STRETCH, ElidedLabel, button, column, field, label, row, scrolling, tip
from gui.widgets.plots import MM, Plot
from io_formats import KEYS, InputError, MissingValuesError, format_value, read_description, write_description
from io_formats.assembly.proposals import still_missing
from io_formats.description.keys import find_description, parse_values
from io_formats.errors import ArrayInfo
from io_formats.output import check_output
from usfri.beamforming.image import Image

# Shown even when they are not missing, since their defaults are the likeliest to be wrong.
USUAL = ("sampling_frequency", "sound_speed", "pitch", "center_frequency", "start_time", "transmit")
TYPING_PAUSE_MS = 250
MOST_ARRAYS = 200


class DescriptionForm(QDialog):
    def __init__(self, parent: QWidget, session: Session, query: Query, error: MissingValuesError | None) -> None:
        super().__init__(parent)
        self.setWindowTitle("Acquisition values")
        assert query.source.described_path
        self.session, self.query, self.path = session, query, query.source.described_path
        self.target = query.source.describe or find_description(self.path) or Path(f"{self.path}.toml")
        self._stored = read_description(self.target) if self.target.is_file() else {}
        self._proposed: set[str] = set()
        self._pause = QTimer(self, singleShot=True, interval=TYPING_PAUSE_MS)
        self._pause.timeout.connect(self._preview)

        self.form = QFormLayout(verticalSpacing=3)
        self.fields = {name: field() for name in KEYS}
        self.origins = {name: ElidedLabel("origin") for name in KEYS}
        # A table, such as the delays, is too long for a field. The name of a variable that holds it is not.
        self._tables = {
            name: value for name, value in self._stored.items() if not (KEYS[name].scalar or isinstance(value, str))
        }
        typed = {name: format_value(name, value) for name, value in self._stored.items() if name not in self._tables}
        typed |= dict(query.source.overrides)
        for name, entry in self.fields.items():
            self.form.addRow(label(name.replace("_", " ").capitalize()), entry)
            self.form.addRow(self.origins[name])
            self.form.setRowVisible(entry, name in typed or name in USUAL)
            self.origins[name].setAlignment(Qt.AlignmentFlag.AlignRight)
            self._show_origin(name, "")
            entry.setText(typed.get(name, ""))
            entry.setPlaceholderText("as described" if name in self._tables else _hint(name))
            entry.setToolTip(tip(KEYS[name].help))
            entry.textEdited.connect(partial(self._retyped, name))
        self.more = button("+  All values", self._show_all, "fold")
        self.contents, self.status = label("", "muted", wrap=True), label(wrap=True)
        self.contents.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.status.setMinimumHeight(52)
        self.status.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.plot = Plot(theme.BLACK, left_width=34)
        self.picture = self.plot.add_picture()
        self.plot.plotItem.hide()
        self.plot.box.invertY()
        self.plot.box.setAspectLocked()
        self.save = button("Save and open", self._save, "primary")
        self.once = button("Open without saving", self._open_once)
        self.save.setDefault(True)
        self._lay_out()
        self.finished.connect(self._stop)
        if error:
            self._failed(error)
            empty = (entry for name, entry in self.fields.items() if name in error.missing and not entry.text())
            next(empty, self).setFocus()
        self._edited()

    def _lay_out(self) -> None:
        scroller = scrolling(column(self.form, self.more, self.contents, STRETCH, margins=(0, 0, 12, 0)))
        scroller.setFixedWidth(500)
        advice = (
            "Check any guesses. A value is a number with its unit, or the name of a variable in the file. "
            "When all are right, small targets in the preview come to sharp spots."
        )
        actions = row(button("Cancel", self.reject), self.once, self.save)
        layout = column(
            label(f"How was {self.path.name} recorded?", "headline", wrap=True),
            label(advice, "muted", wrap=True),
            6,
            row(scroller, column(self.plot, self.status)),
            row(label(f"The values are saved as {self.target.name}", "muted"), STRETCH, actions),
            margins=(18, 14, 18, 14),
        )
        layout.setStretch(3, 1)
        self.setLayout(layout)
        self.resize(1040, 660)

    def _values(self) -> dict[str, Any]:
        return self._tables | parse_values({name: entry.text() for name, entry in self.fields.items()}, variables=True)

    def _show_origin(self, name: str, text: str) -> None:
        self.origins[name].show_text(text)
        self.form.setRowVisible(self.origins[name], bool(text))

    def _retyped(self, name: str, _: str) -> None:
        self._show_origin(name, "")
        self._edited()

    def _edited(self) -> None:
        self._allow(False)
        self._stop()
        self._pause.start()

    def _stop(self) -> None:
        self._pause.stop()
        self.session.worker.withdraw(PreviewRequest)

    def _preview(self) -> None:
        try:
            request = PreviewRequest(self.path, self._values())
        except InputError as error:
            self._failed(error)
        else:
            self._tell("Drawing the preview…")
            self.session.worker.submit(request, self._previewed, self._failed)

    def _previewed(self, preview: tuple[Image, str, tuple[str, ...]]) -> None:
        image, summary, notes = preview
        left, right, top, bottom = (edge * MM for edge in image.extent)
        self.picture.show_grey(image.grey(), image.extent)
        self.picture.setOpacity(1)
        self.plot.plotItem.show()
        self.plot.box.setRange(xRange=(left, right), yRange=(top, bottom))
        self._tell(" ".join([f"{summary}; {right - left:.1f} mm wide and {bottom:.1f} mm deep.", *notes]))
        self._mark(())
        self._allow(True)

    def _failed(self, error: InputError) -> None:
        self.picture.setOpacity(0.3)
        if not isinstance(error, MissingValuesError) or not set(error.missing) <= set(self.fields):
            self._tell(str(error), problem=True)
            return
        # Each is proposed once, so that a guess that the user has deleted stays so.
        proposals = {name: each for name, each in error.proposals.items() if name not in self._proposed}
        missing = still_missing(error.missing, proposals)
        self._tell(f"Still needed: {', '.join(missing).replace('_', ' ')}." * bool(missing), problem=True)
        if error.arrays:
            self.contents.setText(_listed(error.arrays))
            self.form.setRowVisible(self.fields["axes"], True)  # a guess, which the user may have to correct
        elif "shape" in error.missing or not error.known:
            self.contents.setText(str(error).splitlines()[0])
        for name in set(error.known).intersection(self.fields).difference(self._values()):
            if KEYS[name].scalar:
                self.fields[name].setPlaceholderText(f"{format_value(name, error.known[name])}, from the file")
        for name in {*missing, *proposals}:
            self.form.setRowVisible(self.fields[name], True)
        self._mark(missing)
        for name, proposal in proposals.items():
            self._proposed.add(name)
            self.fields[name].setText(proposal.text)
            self._show_origin(name, f"A guess: {proposal.origin}")
            self._edited()

    def _mark(self, missing: Iterable[str]) -> None:
        for name, entry in self.fields.items():
            self.form.labelForField(entry).setStyleSheet(f"color: {theme.FOUND}" if name in missing else "")

    def _tell(self, text: str, *, problem: bool = False) -> None:
        self.status.setText(text)
        self.status.setStyleSheet(f"color: {theme.FOUND if problem else theme.MUTED}")

    def _allow(self, allowed: bool) -> None:
        self.save.setEnabled(allowed)
        self.once.setEnabled(allowed)

    def _show_all(self) -> None:
        for entry in self.fields.values():
            self.form.setRowVisible(entry, True)
        self.more.hide()

    def _save(self) -> None:
        try:
            write_description(check_output(self.target, [self.path]), self._values())
        except InputError as error:
            self._tell(f"{error} You can still open it without saving.", problem=True)
        else:
            self._open(())

    def _open_once(self) -> None:
        self._open(tuple((name, text) for name, entry in self.fields.items() if (text := entry.text().strip())))

    def _open(self, overrides: tuple[tuple[str, str], ...]) -> None:
        old = self.query.source
        source = Source(path=old.path, recording=old.recording, describe=old.describe, overrides=overrides)
        self.accept()
        self.session.open(replace(self.query, source=source, frame=None))


def _hint(name: str) -> str:
    example = KEYS[name].example.strip("[]").replace('"', "")
    return f"such as {example}" if KEYS[name].scalar else "the name of a variable in the file"


def _listed(arrays: tuple[ArrayInfo, ...]) -> str:
    lines = [
        f"{array.name} = {array.value:g}"
        if array.value is not None
        else f"{array.name}: {' × '.join(map(str, array.shape))}, {array.dtype}"
        for array in arrays[:MOST_ARRAYS]
    ]
    more = [f"and {len(arrays) - MOST_ARRAYS} more"] if len(arrays) > MOST_ARRAYS else []
    return "\n".join(["The file holds:", *lines, *more])
