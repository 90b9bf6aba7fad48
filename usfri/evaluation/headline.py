"""A result in words: a first line with one fact and one saving, and then the details."""

from dataclasses import dataclass

from usfri.compression.scan import CompressedScan
from usfri.detection.scatterer_map import ScattererMap
from usfri.storage.reduction import Reduction, times

# What a restored picture has lost, by the least likeness at which that is all.
LOSSES = (
    (0.9, "Speckle and contrast are kept, but not the faintest detail in dark regions"),
    (0.75, "The speckle's grain has changed, and dark regions are partly filled in"),
    (-1.0, "Little of the speckle is true, and contrast is not to be trusted"),
)


@dataclass(frozen=True)
class Headline:
    """The first line states a ``fact`` and the ``saving``. Each of ``details`` is a sentence without its full stop."""

    fact: str
    saving: float
    details: tuple[str, ...] = ()

    @property
    def first_line(self) -> str:
        return f"{self.fact}, in an archive {times(self.saving, 'smaller', 'larger')}"

    def __str__(self) -> str:
        return ". ".join((self.first_line, *self.details))


def of_picture(scan: CompressedScan, saving: float, likeness: float | None, *details: str) -> Headline:
    """For a scan from which the B-mode can be restored. ``likeness`` is None where there is nothing to compare with."""
    fact = "The image is kept"
    if scan.added_noise is not None:
        alike = () if likeness is None else (f"The picture's likeness is {likeness:.2f}",)
        return Headline(f"The signal is kept with {scan.added_noise:.1f} dB of added noise", saving, (*alike, *details))
    if likeness is None:
        return Headline(fact, saving, details)
    loss = next(text for least, text in LOSSES if round(likeness, 2) >= least)
    return Headline(f"{fact} at a likeness of {likeness:.2f}", saving, (loss, *details))


def of_archive(scan: CompressedScan, reduced: Reduction, found: ScattererMap) -> Headline:
    """For an archive without its recording."""
    if scan.has_channel_data:
        return of_picture(scan, reduced.ratio, None, f"The map holds {counted(found)}")
    samples = f"It is from {reduced.kept} of {reduced.recorded} samples a trace"
    return Headline(f"The map holds {counted(found)}", reduced.ratio, (samples,))


def counted(found: ScattererMap, false: int = 0) -> str:
    """Such as "3 reflectors and 1 boundary", leaving out so many ``false`` points."""
    points, boundaries = len(found.points) - false, len(found.boundaries)
    text = f"{points or 'no'} reflector{'' if points == 1 else 's'}"
    return text + (f" and {boundaries} {'boundary' if boundaries == 1 else 'boundaries'}" if boundaries else "")
