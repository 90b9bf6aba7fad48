"""Autofocus: the sound speed and time offset that focus the echoes, and the recording or scan that has them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import nan
from typing import TypeVar

import numpy as np

from io_formats import Recording, format_value
from io_formats.model.selection import Selection
from usfri.compression.scan import CompressedScan
from usfri.diagnosis.advice import offset_in_words
from usfri.diagnosis.findings import Description, Findings, can_focus
from usfri.diagnosis.full_rate import examine_recording
from usfri.diagnosis.hypotheses import start_fix
from usfri.diagnosis.timing_search import TimingEstimate
from usfri.model.retiming import Retiming
from usfri.pipeline.diagnosing import findings_of
from usfri.preprocessing.calibration import calibrate
from usfri.preprocessing.window import Depth
from usfri.runtime.doubt import Doubt

Source = TypeVar("Source", Recording, CompressedScan)

# A scene tells a wrong sound speed from a time offset if the speed's standard deviation is under this share of it.
TOLD_APART = 0.02
# A probe's lens bends all echoes alike, as a time offset of about this many periods of the pulse would. No number of
# points averages that away, so it is added to the offset's uncertainty.
LENS_PERIODS = 1.0


@dataclass(frozen=True, kw_only=True)
class Focus:
    """What autofocus found.

    Attributes
    ----------
    sound_speed : float
        That of the last medium, in m/s.
    time_offset : float
        The seconds by which sample 0 is later than stated.
    sound_speed_uncertainty, time_offset_uncertainty : float
        One standard deviation of each, or NaN where nothing could be measured.
    correlation : float
        That of the two errors.
    sentence : str
        What was found, for the user. It is a ``Doubt`` if one of the two was changed although the scene cannot tell
        which was wrong.
    fix : mapping of str to str
        The description's new values, as they would be typed.
    """

    sound_speed: float
    time_offset: float = 0.0
    sound_speed_uncertainty: float = nan
    time_offset_uncertainty: float = nan
    correlation: float = 0.0
    sentence: str
    fix: Mapping[str, str] = field(default_factory=dict)

    def __str__(self) -> str:
        return str(self.sentence)

    def applied(self, source: Source) -> Source:
        """The same samples with this timing, and with the sentence among their notes or doubts.

        Parameters
        ----------
        source : Recording or CompressedScan
            The one that was given to ``autofocus``, since the offset is added to its start times. It is not changed.
        """
        is_changed = self.sound_speed != source.acquisition.sound_speed or self.time_offset != 0
        share, seconds = np.nan_to_num([self.sound_speed_uncertainty / self.sound_speed, self.time_offset_uncertainty])
        # Even a spread of zero tells the later stages that autofocus was tried, so that none of them advises it.
        before = source.timing_spread or (0.0, 0.0, 0.0)
        spread = (float(share), float(seconds), self.correlation) if is_changed else before
        if isinstance(source, Recording):
            acquisition = Retiming.of(source).applied(source.acquisition, self.sound_speed, self.time_offset)
            return replace(source, acquisition=acquisition, notes=(*source.notes, self.sentence), timing_spread=spread)
        scan: CompressedScan = source.with_timing(self.sound_speed, self.time_offset)
        scan = replace(scan.with_review(timing_error=(1.0, 0.0)) if is_changed else scan, timing_spread=spread)
        if isinstance(self.sentence, Doubt):
            return scan.with_added_doubts(self.sentence)
        return replace(scan, notes=(*scan.notes, self.sentence))


def autofocus(source: Recording | CompressedScan, *, transmits: Selection = None, depth: Depth = None) -> Focus:
    """Find the sound speed, within 15%, and the time offset, within 20 us, from the curvature of the echoes.

    It needs points at several depths, or transmits from several directions. To use the result, call ``Focus.applied``.

    Parameters
    ----------
    source : Recording or CompressedScan
        A compressed scan is judged by what it kept.
    transmits : int, slice, sequence of int or str, optional
        Those to look at, counted in the recording. By default all.
    depth : (float, float), optional
        The window of a recording to look at, in metres. A compressed scan is judged over its own window.
    """
    if isinstance(source, Recording):
        findings = examine_recording(source, calibrate(source, transmits, depth), thorough=True)
        return _focus(findings, Description(source.acquisition, source.described), (1.0, 0.0))
    # What was measured at full rate is a better start than the samples could find.
    is_known = source.timing_error and any(doubt.kind == "timing" for doubt in source.doubts)
    start = source.timing_error if source.timing_error and is_known else (1.0, 0.0)
    retimed = source.with_timing(source.acquisition.sound_speed * start[0], start[1])
    findings = findings_of(retimed.narrowed(transmits=transmits), thorough=True)
    return _focus(findings, Description(source.acquisition, {}), start)


def focused(source: Source, transmits: Selection = None, depth: Depth = None) -> Source:
    return autofocus(source, transmits=transmits, depth=depth).applied(source)


def _focus(findings: Findings, description: Description, start: tuple[float, float]) -> Focus:
    """Put ``findings`` into words. They are relative to ``start``: a factor on the stated speed, and seconds."""
    timing, stated = findings.timing, description.acquisition.sound_speed
    if not timing and start == (1.0, 0.0):
        return Focus(sound_speed=stated, sentence=f"Autofocus changed nothing: {_obstacle(findings, description)}.")
    change, deviations = _estimate(timing, bool(findings.doubts)) if timing else ((1.0, 0.0), (nan, nan))
    speed, offset = stated * start[0] * change[0], start[1] + change[1]
    speed_sd, offset_sd = stated * start[0] * deviations[0], deviations[1]
    later = offset_in_words(offset, _give_or_take(offset_sd * 1e6, 2))
    sentence = f"Autofocus: the sound speed is {speed:.0f}{_give_or_take(speed_sd, 0)} m/s (stated {stated:.0f})"
    sentence += f", and the record starts {later} than stated." if offset or np.isfinite(offset_sd) else "."
    if deviations[0] >= TOLD_APART and np.isfinite(offset_sd):
        sentence += " This scene cannot tell the two apart, which takes points at several depths, so " + (
            "the stated values are kept." if (speed, offset) == (stated, 0) else "only the likelier was changed."
        )
        if (speed, offset) != (stated, 0):
            sentence = Doubt(
                f"{sentence} The depths may be wrong. If you know one of them, describe it and run again.",
                kind="timing",
            )
    return Focus(
        sound_speed=speed,
        time_offset=offset,
        sound_speed_uncertainty=speed_sd,
        time_offset_uncertainty=offset_sd,
        correlation=_correlation(timing, deviations),
        sentence=sentence,
        fix={"sound_speed": format_value("sound_speed", speed, digits=5)} | start_fix(description, offset),
    )


def _estimate(timing: TimingEstimate, is_wrong: bool) -> tuple[tuple[float, float], tuple[float, float]]:
    """The timing to use, as a factor on the speed and an offset in seconds, and the standard deviation of each.

    What the scene cannot tell stays as stated, unless the description ``is_wrong``.
    """
    assert timing.free.moveout
    speed_sd, offset_sd = np.sqrt(np.diag(timing.free.moveout.covariance)).tolist()
    offset_sd = float(np.hypot(offset_sd, LENS_PERIODS / timing.free.data.band.center))
    if timing.free.data.retiming.has_found_surface:
        return (timing.free.data.speed, 0.0), (speed_sd, nan)
    if speed_sd >= TOLD_APART and not is_wrong:
        return (1.0, 0.0), (speed_sd, offset_sd)
    data = (timing.free if speed_sd < TOLD_APART else timing.simplest[1]).data
    return (data.speed, data.offset), (speed_sd, offset_sd)


def _correlation(timing: TimingEstimate | None, deviations: tuple[float, float]) -> float:
    """The correlation between the errors of the speed and of the offset.

    A faster medium and an earlier start suit the same echoes, so their errors partly cancel in a point's depth.
    """
    if not timing or not timing.free.moveout or np.isnan(deviations[1]):
        return 0.0
    return float(timing.free.moveout.covariance[0, 1] / (deviations[0] * deviations[1]))


def _give_or_take(deviation: float, decimals: int) -> str:
    return f" +/- {max(deviation, 10.0**-decimals):.{decimals}f}" if np.isfinite(deviation) else ""


def _obstacle(findings: Findings, description: Description) -> str:
    """Why autofocus found nothing, as a clause."""
    if not can_focus(description.acquisition):
        return "it needs the RF or IQ channels of a row of elements"
    if findings.doubts:
        return "something other than the timing is wrong"
    return "the scan has no clear point to focus on, and no transmits whose speckle can be compared"
