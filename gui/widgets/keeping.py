"""The choice of what is kept, with the one slider that says how much."""

from PySide6.QtWidgets import QWidget

from gui.state.session import Session
from gui.widgets.parts import Choice, Slider, column, label, tip
from usfri.compression.codec import KEEPS
from usfri.storage.reduction import times

SAMPLE_STEPS = ("auto", 5, 9, 13, 17, 21, 25, 33, 41, 49, 65, 81, 97, 129, 193, 257, "band")
RATIO_STEPS = {
    "image": (3, 4, 5, 6, 8, 10, 12, 15, 20, 25, 30, 40, 50, 70, 100),
    "signal": (2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20),
    "reflectors": (10, 20, 30, 50, 70, 100, 150, 200, 300, 500),
}
HINTS = {
    "reflectors": "A few dozen numbers of each channel: enough for wires, holes and walls, but no tissue.",
    "image": "All the echoes, coded with loss. Speckle and tissue stay, and the file is larger.",
    "signal": "All the echoes, with the loss under the receiver's own noise. Blood and bubbles stay too.",
}


class Keeping(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self.session = session
        self.choice = Choice({keep: keep.capitalize() for keep in KEEPS}, self._keep, style="narrow")
        for keep, choice in self.choice.buttons.items():
            choice.setToolTip(tip(HINTS[keep]))
        self.samples = Slider(
            "Samples a trace", SAMPLE_STEPS, self._samples_text, lambda samples: session.compress_with(samples=samples)
        )
        self.samples.setToolTip(tip("How many numbers are kept of each element's echoes. The map sees nothing else."))
        self.ratio = Slider("Ratio", (1,), self._ratio_text, self._set_ratio)
        self.ratio.setToolTip(tip("How many times smaller the archive is than the recorded samples."))
        self.outcome = label("", "muted")
        self.setLayout(column(label("WHAT IS KEPT", "section"), self.choice, self.samples, self.ratio, self.outcome))
        session.changed.connect(self.refresh)

    def switch(self) -> None:
        self._keep("image" if self.choice.buttons["reflectors"].isChecked() else "reflectors")

    def keep_more(self, steps: int) -> None:
        self.samples.step(steps) if self.ratio.isHidden() else self.ratio.step(-steps)

    def refresh(self) -> None:
        query, result = self.session.query, self.session.result
        if not (query and result):
            return
        facts, settings = result.facts, query.settings
        keep = settings.keep if settings.keep in KEEPS else facts.keep
        by_ratio = keep != "reflectors" or settings.ratio is not None
        self.choice.show_choice(keep)
        self.samples.setVisible(not by_ratio)
        self.samples.show_value(facts.samples if facts.is_archive else settings.samples or facts.samples)
        self.ratio.setVisible(by_ratio)
        self.ratio.values = RATIO_STEPS[keep]
        self.ratio.show_value(settings.ratio or result.headline.saving)
        self.outcome.setVisible(by_ratio)
        self.outcome.setText(f"The archive takes {result.size}")
        for control in (self.choice, self.samples, self.ratio):
            control.setEnabled(not facts.is_archive)

    def _keep(self, keep: str) -> None:
        """Each starts from its own defaults."""
        self.session.compress_with(keep=keep, ratio=None, samples=None)

    def _set_ratio(self, ratio: float) -> None:
        chosen = next(keep for keep, choice in self.choice.buttons.items() if choice.isChecked())
        self.session.compress_with(keep=chosen, ratio=ratio)

    def _ratio_text(self, asked: float) -> str:
        """The saving of the headline, once that is known."""
        result = self.session.result
        return times(result.headline.saving if result and self.session.is_current else asked, "smaller", "larger")

    def _samples_text(self, samples: int | str) -> str:
        result = self.session.result
        if samples == "auto":
            return f"auto: {result.facts.samples}" if result and self.session.is_current else "auto"
        if self.session.query and self.session.query.settings.samples is None:
            return str(samples)  # chosen from the data, or stored in the archive
        return "whole band" if samples == "band" else f"up to {samples}"
