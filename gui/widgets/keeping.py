"""The choice of what is kept, with the one slider that says how much."""

from PySide6.QtWidgets import QWidget

from gui.state.session import Session
from gui.widgets.parts import Choice, Slider, column, label, tip
from usfri.compression.scan import DEFAULT_SAMPLES, KEEPS

SAMPLE_STEPS = ("auto", 5, 9, 13, 17, 21, 25, 33, 41, 49, 65, 81, 97, 129, 193, 257, "band")
RATIO_STEPS = {
    "image": (3, 4, 5, 6, 8, 10, 12, 15, 20, 25, 30, 40, 50, 70, 100),
    "reflectors": (10, 20, 30, 50, 70, 100, 150, 200, 300, 500),
}
HINTS = {
    "reflectors": "A few dozen numbers of each channel: enough for wires, holes and walls, but no tissue.",
    "image": "All the echoes, coded with loss. Speckle and tissue stay, and the file is larger.",
}


class Keeping(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self.session = session
        self.choice = Choice({keep: keep.capitalize() for keep in KEEPS}, self._keep, style="")
        for keep, hint in HINTS.items():
            self.choice.buttons[keep].setToolTip(tip(hint))
        self.samples = Slider(
            "Samples a trace", SAMPLE_STEPS, self._samples_text, lambda samples: session.compress_with(samples=samples)
        )
        self.samples.setToolTip(tip("How many numbers are kept of each element's echoes. The map sees nothing else."))
        self.ratio = Slider("Ratio", (1,), lambda ratio: f"{ratio:.3g} : 1", lambda to: session.compress_with(ratio=to))
        self.ratio.setToolTip(tip("How many times smaller the archive is than the samples at 16 bits."))
        self.outcome = label()
        self.outcome.setToolTip(tip("Likeness is 1 if the restored picture looks the same as the full-rate one."))
        self.setLayout(column(self.choice, self.samples, self.ratio, self.outcome))
        session.changed.connect(self.refresh)

    def switch(self) -> None:
        self._keep("reflectors" if self.choice.buttons["image"].isChecked() else "image")

    def keep_more(self, steps: int) -> None:
        self.samples.step(steps) if self.ratio.isHidden() else self.ratio.step(-steps)

    def refresh(self) -> None:
        query, result = self.session.query, self.session.result
        if not (query and result):
            return
        facts, settings = result.facts, query.settings
        keep = facts.keep if facts.is_archive else settings.keep or "reflectors"
        by_ratio = keep == "image" or settings.ratio is not None
        self.choice.show_choice(keep)
        self.samples.setVisible(not by_ratio)
        self.samples.show_value(facts.samples if facts.is_archive else settings.samples or DEFAULT_SAMPLES)
        self.ratio.setVisible(by_ratio)
        self.ratio.values = RATIO_STEPS[keep]
        self.ratio.show_value(settings.ratio or result.ratio)
        self.outcome.setVisible(by_ratio)
        self.outcome.setText(result.size + ("" if result.likeness is None else f", likeness {result.likeness:.2f}"))
        for control in (self.choice, self.samples, self.ratio):
            control.setEnabled(not facts.is_archive)

    def _keep(self, keep: str) -> None:
        """Each starts from its own defaults."""
        self.session.compress_with(keep=None if keep == "reflectors" else keep, ratio=None, samples=None)

    def _samples_text(self, samples: int | str) -> str:
        result = self.session.result
        if samples == "auto":
            return f"auto: {result.facts.samples}" if result and self.session.is_current else "auto"
        return "whole band" if samples == "band" else f"up to {samples}"
