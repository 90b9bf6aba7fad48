"""Compressing a recording: choosing what to keep, and handing it to the module that keeps that."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from math import inf
from numbers import Real
from typing import Literal

from io_formats import InputError, Recording
from io_formats.model.selection import Selection
from usfri.compression.codec import KEEPS, Keep
from usfri.compression.g3p_kernel import Weights
from usfri.compression.rate_control import RatioTooHighError
from usfri.compression.restoring import calibration_of, reaching_up, restore
from usfri.compression.scan import CompressedScan, Samples
from usfri.pipeline.diagnosing import diagnosed
from usfri.pipeline.keep_auto import reflectors_suffice, shows_picture
from usfri.pipeline.keep_image import keep_image
from usfri.pipeline.keep_reflectors import keep_reflectors, with_chosen_samples
from usfri.pipeline.keep_signal import keep_signal
from usfri.pipeline.later_review import sample_and_review_later
from usfri.pipeline.sample_count.choice import sample_as_needed
from usfri.pipeline.settings import Settings
from usfri.preprocessing.calibration import Calibration, calibrate
from usfri.preprocessing.window import Depth, clip_depth
from usfri.runtime.progress import Progress


def compress(
    recording: Recording,
    *,
    keep: Keep | Literal["auto"] = "auto",
    ratio: float | None = None,
    samples: Samples | None = None,
    front_end: str = "auto",
    depth: Depth = None,
    frames: Selection = None,
    transmits: Selection = None,
    weights: Weights = "dirichlet",
    lazy: bool = False,
    progress: Progress | None = None,
) -> CompressedScan:
    """Make a recording small.

    Parameters
    ----------
    recording : Recording
        From ``open_scan`` or ``Recording.from_samples``.
    keep : "auto", "reflectors", "image" or "signal"
        "reflectors" filters each trace with g_3p and keeps a few samples of it. "image" and "signal" code the channel
        data: so that the B-mode looks the same, or so that the error lies under the receiver's own noise. "auto" takes
        reflectors if ``samples`` or ``front_end`` is given, or if they hold the picture; otherwise the image of a
        single frame, and the signal of a cine. With a ratio, it takes the most faithful kind that can meet it.
    ratio : float, optional
        Make the archive this many times smaller than the window's samples at 16 bits, or at 8 if they had no more.
    samples : int, "auto" or "band", optional
        The most real numbers to keep of a trace; the fewest that will do; or its whole band. The default is 33, or
        more if the scene needs it. Of channel data, it is what ``locate`` takes of the restored samples.
        If a number of samples is all that is kept, the scan's ``doubts`` and ``elements`` are worked out when they
        are first needed. Until then it holds a copy of one full-rate frame.
    front_end : "auto", "envelope", "coherent" or "paper"
        What the kernel is applied to.
    weights : "dirichlet", "hamming" or "optimal"
        The kernel's b_k.
    depth : (float, float), optional
        The window, in metres. Channel data are otherwise kept whole, and reflectors from the end of the ring-down.
    frames, transmits : int, slice, sequence of int or str, optional
        Those to keep. The default is all.
    lazy : bool
        Read and code a block only when it is asked for, so that memory does not grow with the frames.
    progress : function of (stage, done, total)
        Raising from it stops the work.
    """
    if isinstance(recording, CompressedScan):
        raise InputError(f"{recording.name} is already compressed. Give the recording that it was made from.")
    if progress:
        progress("Measuring the pulse", 0, 1)
    settings = Settings(
        keep=keep, ratio=ratio, samples=samples, front_end=front_end, depth=depth, frames=frames, weights=weights
    )
    calibration = calibrate(recording, transmits, depth, frames)
    if settings.fixes_samples:
        return sample_and_review_later(recording, calibration, settings, lazy=lazy, progress=progress)
    scan = compress_calibrated(diagnosed(recording, calibration), settings, progress)
    return scan if lazy else scan.in_memory(progress)


def compress_calibrated(
    calibration: Calibration,
    settings: Settings,
    progress: Progress | None = None,
    sample: Callable[..., CompressedScan] = sample_as_needed,
) -> CompressedScan:
    """As a lazy ``compress``, for a recording that is calibrated over ``settings.depth``.

    If ``settings.keep`` is None, the reflectors are kept. ``sample`` takes the kernel's samples; a caller that tries
    many ratios passes one that caches its results.
    """
    keep, ratio = settings.keep or "reflectors", settings.ratio
    if keep not in ("auto", *KEEPS):
        raise InputError(f"An archive keeps {', '.join(KEEPS[:-1])} or {KEEPS[-1]}, not {keep!r}.")
    if ratio is not None and not (isinstance(ratio, Real) and 1 <= ratio < inf):
        raise InputError(f"The ratio must be a number of at least 1, such as 20, not {ratio!r}.")

    def sampled(count: Samples | None, front_end: str = settings.front_end or "auto") -> CompressedScan:
        scan = sample(calibration, count, front_end, settings.frames, settings.weights or "dirichlet")
        return replace(scan, ratio=ratio and float(ratio))

    scan = with_chosen_samples(sampled, settings.samples, progress)

    def keeping(kind: Keep) -> CompressedScan:
        if kind == "reflectors":
            return keep_reflectors(scan, calibration, settings, sampled)
        return {"image": keep_image, "signal": keep_signal}[kind](scan, calibration, settings.depth, progress)

    if keep != "auto":
        return keeping(keep)
    if settings.samples is not None or settings.front_end not in (None, "auto"):
        return keeping("reflectors")
    most_faithful_first = faithful_kinds(scan.frame_count)
    if ratio is None:
        return keeping("reflectors" if reflectors_suffice(scan, calibration) else most_faithful_first[0])
    for kind in most_faithful_first:
        with suppress(RatioTooHighError):
            if shows_picture(coded := keeping(kind), calibration):
                return coded
    return keeping("reflectors")


def faithful_kinds(frame_count: int) -> tuple[Keep, ...]:
    """What may be kept where reflectors do not suffice, the most faithful first."""
    return ("signal", "image") if frame_count > 1 else ("image",)


def with_other_sampling(scan: CompressedScan, settings: Settings) -> CompressedScan:
    """A scan of channel data whose kernel samples follow ``settings``, or cover a window that its own do not."""
    held = reaching_up(scan, settings.depth).depth
    sampling = Settings(samples=settings.samples, front_end=settings.front_end, weights=settings.weights)
    if sampling == Settings() and held == scan.depth:
        return scan
    depth, recording = clip_depth(settings.depth, held, f"the window stored in {scan.name}"), restore(scan)
    seen = calibrate(recording, None, depth)
    calibration = replace(
        calibration_of(scan, recording),
        window=seen.window,
        traces=seen.traces,
        examined_frame=seen.examined_frame,
        watch=None,
    )
    again = compress_calibrated(calibration, replace(sampling, depth=depth))
    return replace(scan, encoding=again.encoding, reason=again.reason).with_review(doubts=again.doubts)
