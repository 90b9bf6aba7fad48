"""What can be wrong with a single frame of a cine, and how the user is told."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol, Self

from usfri.runtime.doubt import Doubt
from usfri.runtime.words import frames_in_words, numbers_in_words

# With more different sets of dead channels than this, they are told as one.
MOST_DEAD_SETS = 3


@dataclass(frozen=True)
class FrameFault:
    """How a frame differs from the typical ones. It is false if it does not.

    Attributes
    ----------
    not_finite : bool
        Some or all of its samples are NaN or infinite.
    no_echoes : bool
        It lacks the echoes that typical frames have, as when the probe is in air.
    clipped : bool
        Its echoes saturate the receiver.
    dead : tuple of int
        The channels that hear echoes in other frames, but none in this one.
    """

    not_finite: bool = False
    no_echoes: bool = False
    clipped: bool = False
    dead: tuple[int, ...] = ()

    def __bool__(self) -> bool:
        return self.not_finite or self.no_echoes or self.clipped or bool(self.dead)

    def to_bytes(self, channels: int) -> bytes:
        """A byte of flags, and then a bit for each of the ``channels``, the lowest first."""
        bits = self.not_finite | self.no_echoes << 1 | self.clipped << 2 | sum(256 << each for each in self.dead)
        return bits.to_bytes(1 + -(-channels // 8), "little")

    @classmethod
    def from_bytes(cls, stored: bytes) -> Self:
        dead = int.from_bytes(stored[1:], "little")
        channels = tuple(each for each in range(dead.bit_length()) if dead >> each & 1)
        return cls(bool(stored[0] & 1), bool(stored[0] & 2), bool(stored[0] & 4), channels)


class Watch(Protocol):
    """Whatever knows the faults of a scan's frames."""

    def faults(self, frames: Sequence[int]) -> dict[int, FrameFault]:
        """The faults among ``frames``, by frame. Sound frames are left out."""


def frame_doubts(faults: Mapping[int, FrameFault]) -> tuple[Doubt, ...]:
    """One doubt that names all the frames in ``faults``, or none if there are none."""
    if not faults:
        return ()
    ordered = sorted(faults.items())
    findings = {
        "Samples are NaN or infinite in {}, and are taken as silence.": [
            frame for frame, fault in ordered if fault.not_finite
        ],
        "There are no echoes in {}, as when the probe is in air.": [
            frame for frame, fault in ordered if fault.no_echoes and not fault.not_finite
        ],
        "The receiver saturated (clipped) in {}, so the strongest echoes read too weak.": [
            frame for frame, fault in ordered if fault.clipped
        ],
    }
    dead_sets = list(dict.fromkeys(fault.dead for _, fault in ordered if fault.dead))
    for dead in dead_sets if len(dead_sets) <= MOST_DEAD_SETS else []:
        text = f"No signal comes from {numbers_in_words('channel', dead)} in {{}}."
        findings[text] = [frame for frame, fault in ordered if fault.dead == dead]
    if len(dead_sets) > MOST_DEAD_SETS:
        text = f"Some of {numbers_in_words('channel', sorted(set().union(*dead_sets)))} give no signal in {{}}."
        findings[text] = [frame for frame, fault in ordered if fault.dead]
    sentences = [text.format(frames_in_words(frames)) for text, frames in findings.items() if frames]
    return (Doubt(" ".join([*sentences, "Choose other frames with --frames."]), kind="frames"),)
