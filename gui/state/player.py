"""Playing a cine at the pace at which it was recorded, or slowed evenly if that is too fast to see."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from PySide6.QtCore import QObject, Qt, QTimer

from usfri.storage.gif import frame_durations


@dataclass(frozen=True)
class Timeline:
    """What can be stepped through: the numbers of frames or of ensembles, and their ``times`` in seconds if known.

    ``now`` is the number that is asked for, and ``is_shown`` whether it is on screen yet. ``go_to`` asks for another.
    """

    name: str
    numbers: Sequence[int]
    times: tuple[float, ...] | None
    now: int | None
    is_shown: bool
    go_to: Callable[[int], object]

    def position(self, steps: int) -> int:
        """Where in ``numbers`` it is after so many steps. The end leads back to the start."""
        here = self.numbers.index(self.now) if self.now in self.numbers else 0
        return (here + steps) % len(self.numbers)


class Player(QObject):
    """Steps on once a frame has had its time and has been computed, whichever is later."""

    def __init__(self, timeline: Callable[[], Timeline | None]) -> None:
        super().__init__()
        self.playing = False
        self._timeline = timeline
        self._timer = QTimer(self, singleShot=True, timerType=Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._advance)

    def play(self, playing: bool) -> None:
        timeline = self._timeline()
        self.playing = playing and timeline is not None and len(timeline.numbers) > 1
        self._timer.stop()
        self.wake()

    def wake(self) -> None:
        """Call this when a frame has been computed."""
        if self.playing and not self._timer.isActive():
            self._timer.start(0)

    def step(self, steps: int) -> None:
        if timeline := self._timeline():
            timeline.go_to(timeline.numbers[timeline.position(steps)])

    def _advance(self) -> None:
        if self.playing and (timeline := self._timeline()) and timeline.is_shown:
            self._timer.start(frame_durations(timeline.times, len(timeline.numbers))[timeline.position(1)])
            self.step(1)
