"""Getting ready to track: the samples to use, the filtered blocks, and the pursuit with its timing and pulse."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from io_formats import InputError, Recording
from io_formats.array_types import ComplexArray, FloatArray, IntArray
from io_formats.model.frame_times import typical_rate
from usfri.beamforming.image import Image
from usfri.compression.scan import CompressedScan, check_compressed
from usfri.detection.pursuit.block_pursuit import BlockPursuit
from usfri.detection.pursuit.dictionary import Dictionary
from usfri.flow.bubbles import FOLLOWING, SEARCH_CFAR
from usfri.flow.clutter import ClutterSetting
from usfri.flow.tissue import choose_filter
from usfri.flow.tissue_motion import still_frames
from usfri.model.grid import Grid
from usfri.model.propagation.depths import depth_at, round_trip
from usfri.pipeline.autofocus import Focus, autofocus
from usfri.pipeline.diagnosing import findings_of
from usfri.pipeline.settings import Settings
from usfri.pipeline.study import Study
from usfri.runtime.progress import Progress
from usfri.runtime.threads import one_blas_thread

# A clutter filter on fewer frames than this takes too much of the bubbles.
FEWEST_FRAMES = 16
# N is chosen on a block of this many frames in the middle of the cine, of which one in so many is searched.
TRIAL_FRAMES, TRIAL_EVERY = 48, 12
# N is chosen so that all but this share of the clear bubbles have this many times the noise's power. It is no less
# than FEWEST_SAMPLES, under which the echoes of a few dozen bubbles mask each other.
FAINT_SHARE, WANTED_POWER = 0.1, 100.0
FEWEST_SAMPLES = 64
# A point is clear if it has this many times the noise's power, which noise reaches in about one frame of a thousand.
CLEAR_POWER = 20.0
# The timing and the pulse are measured on each block until one has this many clear points.
TUNING_POINTS = 100
# The timing is measured on the sum of this many frames.
FOCUSING_FRAMES = 3


def check_can_serve(source: Recording | CompressedScan) -> None:
    """Refuse a source in which no bubble could be tracked, and say what is needed."""
    if not isinstance(source, Recording):
        check_compressed(source)
    acquisition, name = source.acquisition, source.name
    if acquisition.is_lines or acquisition.probe.count == 1 or acquisition.signal == "envelope":
        raise InputError(f"Tracking needs the RF or IQ channels of an array, and {name} holds single lines.")
    if acquisition.probe.is_matrix or acquisition.layers:
        what = "a matrix probe" if acquisition.probe.is_matrix else "layers"
        raise InputError(f"Tracking needs a 1-D array in one medium, and {name} has {what}.")
    if isinstance(source, CompressedScan) and not (source.has_channel_data or source.encoding.is_coherent):
        raise InputError(
            f"{name} holds envelopes, from which the tissue cannot be filtered out. Track the recording, or compress "
            "it again with --front-end coherent."
        )
    _check_length(source.frame_count, name)
    if source.frame_times is None:
        again = " Compress the recording again with it." * isinstance(source, CompressedScan)
        raise InputError(f"{name} does not state its frame rate, which the speeds need. Give --frame-rate.{again}")


def _check_length(frames: int, name: str) -> None:
    if frames < FEWEST_FRAMES:
        raise InputError(f"Tracking needs at least {FEWEST_FRAMES} frames, and has {frames} of {name}.")


def scan_for_bubbles(
    study: Study, settings: Settings, clutter: ClutterSetting, progress: Progress | None
) -> CompressedScan:
    """The kernel's samples to track. With "auto", as many as the faint bubbles in the cine's middle need."""
    _check_length(len(study.frames(settings.frames)), study.source.name)
    if study.archive and not study.archive.has_channel_data:
        if settings.samples == "band" and not study.archive.holds_band:
            raise InputError(f"{study.archive.name} does not hold the whole band. Leave out --samples.")
        return study.scan(replace(settings, samples=settings.samples if isinstance(settings.samples, int) else None))
    settings = replace(settings, front_end="coherent")
    if settings.samples != "auto":
        return study.scan(settings, progress)
    scan = study.scan(replace(settings, samples=FEWEST_SAMPLES), progress)
    most = 2 * len(scan.harmonics.between(scan.encoding.band.low, scan.encoding.band.high))
    if most <= FEWEST_SAMPLES:
        return scan
    if progress:
        progress("Choosing the samples", 0, 1)
    whole = study.scan(replace(settings, samples=most))
    # A bubble's power over the noise's is in proportion to the share of the band that is kept.
    count = np.clip(most * WANTED_POWER / _faint_power(whole, clutter), FEWEST_SAMPLES, most)
    return study.scan(replace(settings, samples=min(int(-(-count // 8) * 8), most)))


def _faint_power(scan: CompressedScan, clutter: ClutterSetting) -> float:
    """The power of the faint bubbles over the noise's; or 1 if no bubble is seen."""
    first, times = max(scan.frame_count - TRIAL_FRAMES, 0) // 2, scan.frame_times
    assert times is not None
    block = StillBlock.read(scan, np.arange(scan.frame_count)[first:][:TRIAL_FRAMES], clutter, typical_rate(times) or 1)
    if block is None:
        return 1.0
    pursuit, frames = BubbleSearch.of(scan).pursuit, block.filtered[TRIAL_EVERY // 2 :: TRIAL_EVERY]
    points = pursuit.search(frames, pursuit.new_points(0, np.zeros((0, 2))), np.ones(len(frames), bool))
    points = pursuit.fit(frames, points, FOLLOWING.search_steps)
    # Measure the noise again without the bubbles' own side lobes.
    points = pursuit.search(frames - pursuit.echoes(points, len(frames)), points, np.arange(len(frames)) == 0)
    powers = points["energy"] / points["noise"]
    clear = powers[powers > CLEAR_POWER]
    return float(np.quantile(clear, FAINT_SHARE)) if len(clear) >= len(frames) else 1.0


@dataclass(frozen=True, eq=False)
class StillBlock:
    """The frames of a block in which the tissue keeps still, parted into tissue and the rest.

    ``positions`` count among the scan's frames. ``filtered`` (frame, trace, M) are the Fourier coefficients without
    the tissue, over ``scale``. The tissue is the time courses ``tissue`` (frame, rank) times ``patterns``.
    """

    positions: IntArray
    filtered: ComplexArray
    scale: float
    tissue: ComplexArray
    patterns: ComplexArray

    @classmethod
    @one_blas_thread
    def read(cls, scan: CompressedScan, positions: IntArray, clutter: ClutterSetting, frame_rate: float) -> Self | None:
        """None if too few frames are left."""
        if len(positions) < FEWEST_FRAMES:
            return None
        block = np.empty((len(positions), *scan.encoding.indices.shape), np.complex64)
        for start in range(0, len(positions), FEWEST_FRAMES):
            frames = [scan.frames[position] for position in positions[start : start + FEWEST_FRAMES]]
            block[start : start + FEWEST_FRAMES] = scan.encoding.to_coefficients(scan.samples(frames))
        block = block.reshape(len(block), -1, block.shape[-1])
        is_still = still_frames(block)
        if is_still.sum() < FEWEST_FRAMES:
            return None
        block = block if is_still.all() else block[is_still]
        chosen = choose_filter(block, clutter, frame_rate)
        tissue, filtered = chosen.basis.astype(np.complex64), chosen.apply(block)
        scale = float(np.sqrt(np.mean(np.square(np.abs(filtered[::8]), dtype=float)))) or 1.0
        filtered /= np.float32(scale)
        return cls(positions[is_still], filtered, scale, tissue, np.tensordot(tissue.conj().T, block, 1) / scale)

    def tissue_in(self, index: int) -> ComplexArray:
        """The tissue's coefficients (trace, M) in one of the frames, over ``scale``."""
        return np.tensordot(self.tissue[index], self.patterns, 1)


@dataclass(frozen=True, eq=False)
class BubbleSearch:
    """The ``pursuit`` for a ``scan``, with the ``timing`` that focuses it: a factor on its speed, and seconds later.

    It ``is_tuned`` once enough bubbles have been seen to fix that timing and the pulse for the rest of the cine.
    """

    scan: CompressedScan
    timing: tuple[float, float]
    pursuit: BlockPursuit
    is_tuned: bool = False

    @classmethod
    def of(cls, scan: CompressedScan, timing: tuple[float, float] | None = None) -> Self:
        speed, offset = timing = timing or scan.timing_error or (1.0, 0.0)
        focus = Focus(sound_speed=scan.acquisition.sound_speed * speed, time_offset=offset, sentence="")
        dictionary = Dictionary.of(focus.applied(scan), ["point"], in_speckle=False)
        return cls(scan, timing, BlockPursuit.prepare(dictionary, SEARCH_CFAR))

    @property
    def grid(self) -> Grid:
        return self.pursuit.dictionary.grids["point"].grid

    @property
    def wavelength(self) -> float:
        return self.scan.encoding.band.wavelength(self.scan.acquisition.sound_speed)

    @property
    def notes(self) -> list[str]:
        speed = self.scan.acquisition.sound_speed * self.timing[0]
        note = (
            f"The bubbles are sharpest at {speed:.0f} m/s, with the record starting {self.timing[1] * 1e6:+.2f} us "
            "from its stated time. They were found so, but their places follow the description, as the B-mode does."
        )
        return [note] * (self.timing != (1.0, 0.0))

    def focused_on(self, block: StillBlock) -> Self:
        """With the timing that the block's bubbles ask for. Unlike the tissue's speckle, they are clear points."""
        scan = self.pursuit.dictionary.scan
        # The bubbles of a few frames together lie at more depths, which tell a wrong speed from a wrong offset.
        frames = block.filtered[:: len(block.filtered) // FOCUSING_FRAMES + 1]
        samples = scan.encoding.to_samples(frames.sum(axis=0).reshape(1, *scan.encoding.indices.shape))
        bubbles = scan.narrowed(frames=scan.frames[0]).with_samples(samples)
        if self.timing == (1.0, 0.0) and findings_of(bubbles).timing_error == (1.0, 0.0):
            return self
        focus = autofocus(bubbles)
        speed = focus.sound_speed / self.scan.acquisition.sound_speed
        return self.of(self.scan, (speed, self.timing[1] + focus.time_offset))

    def after(self, points: np.ndarray, pursuit: BlockPursuit) -> Self:
        """With the ``pursuit`` whose pulse was fitted to these ``points``, if enough of them are clear."""
        clear = np.count_nonzero(points["energy"] > CLEAR_POWER * points["noise"])
        return replace(self, pursuit=pursuit, is_tuned=True) if clear >= TUNING_POINTS else self

    def half_pictures(self, coefficients: ComplexArray) -> ComplexArray:
        """One frame (trace, M) as pictures (2, z, x) of its even and its odd transmits, or twice of its only one."""
        transmits, channels = self.scan.usable.shape
        half = np.arange(transmits).repeat(channels)[:, None] % 2
        halves = [self.pursuit.back_project(coefficients * (half == odd % transmits)) for odd in (0, 1)]
        return np.sqrt(self.pursuit.dictionary.grids["point"].inverse_norms) * halves

    def as_stated(self, places: FloatArray) -> FloatArray:
        """``places`` (point, 2) where the scan's stated timing would put their echoes."""
        trips = round_trip(self.pursuit.dictionary.scan.acquisition, places[:, 1]) - self.timing[1]
        return np.column_stack([places[:, 0], depth_at(self.scan.acquisition, trips)])

    def image(self, envelope: FloatArray, frame: int) -> Image:
        """Values on the grid, with the axes of the stated timing, and without the front end's time gain."""
        (z, x), gain = self.grid.axes, self.scan.encoding.gain
        z = self.as_stated(np.column_stack([z, z]))[:, 1]
        envelope = envelope / np.interp(z, np.linspace(*self.scan.held_depth, len(gain)), gain)[:, None]
        return Image(envelope, x, z, self.wavelength, frame)
