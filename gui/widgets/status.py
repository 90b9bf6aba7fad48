"""What the window says about itself: progress and remarks."""

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QProgressBar, QStatusBar

from gui.computing.server import COMPILING
from gui.state.session import Session
from gui.widgets.parts import STRETCH, ElidedLabel, button, holding, label, row

DISCLAIMER = "For research use; not a medical device."
MEASURING = "Click two places to measure. Ends snap to reflectors unless you hold Shift."
# In milliseconds: work shorter than the first shows no bar, and a remark stays for the second.
QUICK_WORK_MS, REMARK_MS = 150, 8000


class Status(QStatusBar):
    def __init__(self, session: Session) -> None:
        super().__init__(sizeGripEnabled=False)
        self.session = session
        self.text, self.bar = ElidedLabel("muted"), QProgressBar(textVisible=False)
        self.cancel = button("Cancel", session.cancel, "quiet")
        self.bar.setFixedWidth(110)
        self.setFixedHeight(30)
        self.addWidget(holding(row(self.bar, self.cancel, self.text, STRETCH, margins=(10, 0, 0, 0))), 1)
        self.addPermanentWidget(holding(row(label(DISCLAIMER, "muted"), margins=(0, 0, 10, 0))))
        self._remark = ""
        self._quick, self._fade = (QTimer(self, singleShot=True, interval=ms) for ms in (QUICK_WORK_MS, REMARK_MS))
        self._working = False
        for signal in (self._quick.timeout, self._fade.timeout, session.pointed, session.worker.progressed):
            signal.connect(self.refresh)
        session.said.connect(self.say)
        self.refresh()

    def say(self, text: str) -> None:
        self._remark = text
        self._fade.start()
        self.refresh()

    def refresh(self) -> None:
        step, pointer = self.session.worker.step, self.session.pointer
        if step and not self._working and not self.session.playing:
            self._quick.start()
        self._working = step is not None
        if self._quick.isActive() and step and step.stage != COMPILING:
            step = None
        self.bar.setVisible(step is not None)
        self.cancel.setVisible(step is not None)
        if step:
            self.bar.setRange(0, step.total if step.total > 1 else 0)
            self.bar.setValue(step.done)
            self.text.show_text(f"{step.stage}…")
        elif self._fade.isActive():
            self.text.show_text(self._remark)
        else:
            self.text.show_text(MEASURING if pointer.measuring else "")
