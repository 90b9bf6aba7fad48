"""What the window says above the pictures: an error, and the reasons to doubt the result."""

from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFrame, QPushButton, QWidget

from gui.state.fixes import can_apply
from gui.state.session import Session
from gui.state.wording import in_controls
from gui.view import Source
from gui.widgets.parts import button, column, label, row, tip
from usfri.runtime.doubt import as_flags

DOUBTED = "This may be wrong."
# The rest of the doubts are among the notes, so that the pictures keep their room.
MOST_DOUBTS = 2


class Banner(QFrame):
    """A message with one button. It is hidden while it has no text."""

    def __init__(self, style: str, action: QPushButton) -> None:
        super().__init__()
        self.hide()
        self.setObjectName(style)
        self.text, self.action = label(wrap=True), action
        self.text.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        layout = row(self.text, action, margins=(12, 6, 6, 6))
        layout.setStretch(0, 1)
        self.setLayout(layout)

    def show_text(self, text: str) -> None:
        self.text.setText(in_controls(text))
        self.setVisible(bool(text))


class Doubts(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self.session = session
        actions = (button("Apply the fix", partial(self._apply, number), "primary") for number in range(MOST_DOUBTS))
        self.banners = [Banner("doubt", action) for action in actions]
        self.setLayout(column(*self.banners, spacing=1))
        self._source: Source | None = None
        session.changed.connect(self.refresh)

    def refresh(self) -> None:
        result = self.session.result
        if not result:
            return
        sheet, playing = self.session.sheet, self.session.playing
        is_final = sheet is not None or result.is_complete or (playing and result.is_located)
        self.setEnabled(is_final and (self.session.is_current or playing))
        if not self.isEnabled() and result.query.source == self._source:
            return  # greyed until the result is complete, rather than gone and back at each step of a slider
        self._source = result.query.source
        doubts = (sheet or result).doubts[:MOST_DOUBTS]
        for banner, doubt in zip(self.banners, doubts, strict=False):
            banner.show_text(f"{DOUBTED} {doubt}")
            banner.action.setVisible(can_apply(doubt.fix, result))
            banner.action.setToolTip(tip(in_controls(f"Add {as_flags(doubt.fix)}. No file is changed.")))
        # A banner that came and went with the frames of a cine would shake the pictures.
        for banner in self.banners[len(doubts) :]:
            banner.show_text("No doubt in this frame." if self.session.playing and banner.isVisible() else "")
            banner.action.hide()

    def _apply(self, number: int) -> None:
        if result := self.session.result:
            self.session.apply((self.session.sheet or result).doubts[number].fix)
