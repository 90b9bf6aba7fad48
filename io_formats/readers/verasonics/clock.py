"""When each reception of a Verasonics sequence starts, as far as ``SeqControl`` fixes it."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from io_formats.array_types import FloatArray
from io_formats.containers.tree import Group
from io_formats.readers.verasonics.events import Event

_MICROSECOND = 1e-6
# These hold up their own event until the outside world acts.
_WAITING = {"triggerIn", "pause"}
# After these, the sequencer may run other events than the next in the list.
_BRANCHING = {"stop", "loopTst", "call", "rtn"}


class _Moment(NamedTuple):
    """The sum of the known waits since the first event, in seconds, and the number of the unknown ones."""

    time: float
    unknown_waits: int


@dataclass(frozen=True)
class Clock:
    """``starts`` has a moment for the number of each Receive. ``cycle`` is what one pass round the event list adds."""

    starts: dict[int, _Moment]
    cycle: _Moment

    def intervals(self, receives: list[int]) -> FloatArray:
        """Seconds from each of these receptions to the next, or NaN. One that is listed earlier comes a pass later."""
        moments = np.array([self.starts.get(number, (np.nan, 0)) for number in receives], dtype=np.float64)
        steps = np.diff(moments, axis=0)
        steps[(steps < 0).any(axis=1)] += self.cycle
        return np.where((steps[:, 1] == 0) & (steps[:, 0] > 0), steps[:, 0], np.nan)

    def period(self) -> float | None:
        """The seconds that one pass round the event list takes."""
        return self.cycle.time if self.cycle.time and not self.cycle.unknown_waits else None


def clock_of(root: Group, events: list[Event]) -> Clock:
    """Follow the ``events`` in order. ``timeToNextAcq`` runs from the start of its acquisition to that of the next."""
    controls = root.groups("SeqControl") if root.has("SeqControl") else []

    @cache
    def control(number: int) -> tuple[str, float]:
        if not 1 <= number <= len(controls):
            return "", 0.0
        return controls[number - 1].text("command"), controls[number - 1].optional("argument") or 0.0

    now, moments, starts, restart = _Moment(0.0, 0), [], dict[int, _Moment](), None
    for event in events if controls else []:
        numbers = event.fields.vector("seqControl") if event.fields.has("seqControl") else np.zeros(0)
        commands = dict(control(int(number)) for number in numbers)
        is_acquisition, wait = event.tx or event.rcv, commands.get("timeToNextAcq", 0.0) * _MICROSECOND
        moments.append(now)
        now = _Moment(now.time, now.unknown_waits + bool(_WAITING & commands.keys()))
        if event.rcv:
            starts.setdefault(event.rcv, now)
        is_unknown = (is_acquisition and not wait) or _BRANCHING & commands.keys()
        now = _Moment(now.time + (wait if is_acquisition else 0.0), now.unknown_waits + bool(is_unknown))
        restart = int(commands["jump"]) - 1 if "jump" in commands else restart
    first = moments[restart] if restart is not None and 0 <= restart < len(moments) else _Moment(0.0, 0)
    return Clock(starts, _Moment(now.time - first.time, now.unknown_waits - first.unknown_waits))
