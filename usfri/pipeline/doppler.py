"""Doppler of a recording or of an archive: beamform, filter the clutter, and correlate each frame with the next."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, islice, pairwise
from typing import Self

import numpy as np

from io_formats import Recording, flow_part
from io_formats.array_types import ComplexArray, FloatArray
from io_formats.model.frame_times import typical_rate
from io_formats.model.selection import Selection
from usfri.compression.restoring import as_described_in, calibration_of
from usfri.compression.scan import CompressedScan
from usfri.flow.autocorrelation import estimate_flow
from usfri.flow.clutter import ClutterSetting, parse_clutter
from usfri.flow.doppler import Doppler, joined
from usfri.flow.ensembles import FEWEST_FRAMES, ensembles_of
from usfri.flow.spectrum import Spectrum, spectrogram, wall_filter, windows_of
from usfri.flow.tissue import choose_filter
from usfri.pipeline.beamformed import block_size, calibrate_channels, times_of
from usfri.pipeline.doppler_checks import aliasing_doubts, check_gate, check_scan, coding_doubts, unused_notes
from usfri.pipeline.flow_fields import FlowField, flow_field
from usfri.pipeline.study import check_pair
from usfri.preprocessing.window import Depth
from usfri.runtime.blocks import map_blocks
from usfri.runtime.doubt import Doubt, once
from usfri.runtime.progress import Progress
from usfri.runtime.threads import one_blas_thread
from usfri.storage.reduction import reduction

# Tissue is expected to move at up to TISSUE_SPEED m/s, as an artery's wall does, and to shift the echo's phase by at
# most TISSUE_SHIFT cycles a frame.
TISSUE_SPEED, TISSUE_SHIFT = 0.02, 0.1


def doppler(
    scan: Recording | CompressedScan,
    *,
    clutter: str | int = "auto",
    ensemble: int | None = None,
    gate: tuple[float, float] | None = None,
    frames: Selection = None,
    transmits: Selection = None,
    depth: Depth = None,
    f_number: float | None = None,
    y: float = 0.0,
    progress: Progress | None = None,
) -> Doppler:
    """Power and colour Doppler of a cine, and the spectrum at a gate.

    Parameters
    ----------
    scan : Recording or CompressedScan
        RF, band-pass or IQ samples of channels or lines, with a frame rate. An archive must hold channel data.
    clutter : "auto", "off", int or str
        The filter that removes the tissue: chosen from the data, none, a rank, or a cut-off such as "50 Hz".
    ensemble : int, optional
        The frames in each picture. By default a whole packet or, of a longer run, about 15 ms but 64 to 256 frames.
    gate : (float, float), optional
        x and z of the spectrum, in metres. A scan of one line has a gate by default, at its strongest flow.
    frames, transmits : int, slice, sequence of int or str, optional
        By default all.
    depth : (float, float), optional
        The nearest and furthest range, in metres.
    f_number : float, optional
        Limits the receive aperture. By default 1.5, more for wide elements, and 0 (all elements) for a sector.
    y : float
        The slice under a matrix probe, in metres.
    progress : callable, optional
        Called with a stage's name, the steps done and their total.
    """
    parse_clutter(clutter)  # a wrong one is refused before any work
    study = DopplerStudy.of(
        scan, ensemble=ensemble, frames=frames, transmits=transmits, depth=depth, f_number=f_number, y=y
    )
    return study.run(clutter, gate, progress)


@dataclass(frozen=True, eq=False)
class DopplerStudy:
    """A scan that is prepared for Doppler. Its steps can be run apart, so that another filter needs no beamforming.

    ``frames`` are the chosen ones, by their indices in the recording, and ``times`` theirs in seconds. Each of
    ``ensembles`` is a range of positions in both. ``length`` is the ensemble's length if one was asked for.
    """

    scan: Recording | CompressedScan
    field: FlowField
    frames: tuple[int, ...]
    times: FloatArray
    ensembles: list[range]
    length: int | None = None

    @classmethod
    def of(
        cls,
        scan: Recording | CompressedScan,
        *,
        ensemble: int | None = None,
        frames: Selection = None,
        transmits: Selection = None,
        depth: Depth = None,
        f_number: float | None = None,
        y: float = 0.0,
    ) -> Self:
        """Check and calibrate a scan. The arguments are those of ``doppler``."""
        scan = flow_part(scan) if isinstance(scan, Recording) else scan
        check_scan(scan)
        calibration, chosen = calibrate_channels(scan, frames, transmits, depth)
        times = np.asarray(times_of(scan, chosen))
        ensembles = ensembles_of(times, ensemble)
        frame = (
            calibration.examined_frame
            if isinstance(scan, Recording)
            else scan.narrowed(frames=chosen).first_sound_frame
        )
        return cls(scan, flow_field(calibration, frame, f_number, y), chosen, times, ensembles, ensemble)

    def at_full_rate(self, recording: Recording) -> Self:
        """The same study of an archive, on the ``recording`` that it was made from."""
        assert isinstance(self.scan, CompressedScan)
        recording, kept = flow_part(recording), self.field.calibration
        check_pair(recording, self.scan)
        part = self.scan.narrowed(transmits=kept.transmits)
        calibration = replace(calibration_of(part, as_described_in(part, recording)), window=kept.window)
        beamformer = self.field.beamformer
        return replace(
            self,
            scan=recording,
            field=flow_field(
                calibration, part.narrowed(frames=self.frames).first_sound_frame, beamformer.f_number, beamformer.y
            ),
        )

    @property
    def frame_rate(self) -> float:
        return float(typical_rate(self.times) or 0)

    def run(
        self, clutter: str | int = "auto", gate: tuple[float, float] | None = None, progress: Progress | None = None
    ) -> Doppler:
        """All the ensembles, and the spectrum. The arguments are those of ``doppler``."""
        if gate is not None:
            check_gate(gate, self.field.beamformer)
        samples = self._walk(self.field, [*chain(*self.ensembles)], "Doppler", progress)
        parts: list[Future[Doppler]] = []
        # Each ensemble is analysed on one core while the next is beamformed, so only two are ever in memory.
        with ThreadPoolExecutor(1) as analyst:
            for index, positions in enumerate(self.ensembles):
                ensemble = np.array([*islice(samples, len(positions))])
                if parts:
                    parts[-1].result()
                parts.append(analyst.submit(self.analyse, index, ensemble, clutter))
        result = joined([part.result() for part in parts])
        used = [self.frames[position] for position in chain(*self.ensembles)]
        bad_frames = [doubt for doubt in self.field.calibration.doubts_for(used) if doubt.kind == "frames"]
        result = replace(result, doubts=once(bad_frames, result.doubts, aliasing_doubts(result, result.wrapping_share)))
        if gate is None and result.is_one_line:
            gate = _strongest_flow(result)
        if gate is None:
            return result
        return replace(result, spectrum=self.spectrum(gate, self.gate_samples(gate, progress), clutter))

    def samples(self, index: int, progress: Progress | None = None) -> ComplexArray:
        """Beamform one ensemble, for ``analyse``."""
        return np.array([*self._walk(self.field, self.ensembles[index], "Beamforming", progress)])

    @one_blas_thread
    def analyse(self, index: int, samples: ComplexArray, clutter: str | int = "auto") -> Doppler:
        """The result for the ensemble ``index`` alone, from its ``samples``. This is the quick step.

        Of an ensemble with a bad frame, it takes the longest run of sound ones.
        """
        field, setting, whole = self.field, parse_clutter(clutter), self.ensembles[index]
        positions = max(self._sound_runs(whole), key=len, default=range(0))
        if len(positions) < FEWEST_FRAMES:
            positions, samples = whole, np.zeros_like(samples)
        times, samples = self.times[positions], samples[positions.start - whole.start :][: len(positions)]
        rate = (len(times) - 1) / (times[-1] - times[0])
        chosen = choose_filter(samples, setting, rate, self._fastest_tissue)
        # Whoever turns the filter off wants to see slow tissue move, too.
        slowest = self._fastest_tissue / (20 if setting == ClutterSetting(rank=0) else 1)
        found = estimate_flow(samples, chosen, field.cell, slowest)
        wavelengths = field.wavelengths(lambda: chosen.apply(samples) * found.is_flow)
        wavelengths = np.broadcast_to(wavelengths, found.power.shape)
        shifts = np.angle(field.drawn(found.correlation * found.is_flow)) / (2 * np.pi)
        velocity = shifts * rate / 2 * field.drawn(wavelengths)
        is_flow = field.drawn(found.is_flow.astype(np.float32)) > 0.5
        result = Doppler(
            power=field.drawn(found.power)[None],
            velocity=np.where(is_flow, velocity, np.nan).astype(np.float32)[None],
            envelope=field.drawn(np.sqrt(found.echo))[None],
            x=field.beamformer.x,
            z=field.beamformer.z,
            times=times.mean(keepdims=True),
            frames=(tuple(self.frames[position] for position in positions),),
            ranks=(chosen.rank,),
            methods=(chosen.method,),
            frame_rate=self.frame_rate,
            wavelength=float(np.median(wavelengths[found.is_flow])) if found.is_flow.any() else field.wavelength,
            is_one_line=field.acquisition.probe.count == 1,
            is_to_scale=not field.acquisition.has_nominal_pitch,
            lossy_ratio=self._lossy_ratio,
            notes=(*field.calibration.notes, *self._notes),
        )
        doubts = (
            *self._coding_doubts,
            *aliasing_doubts(result, found.aliased_share),
            *field.calibration.doubts_for(self.frames[whole.start : whole.stop]),
        )
        return replace(result, doubts=doubts)

    def gate_samples(self, gate: tuple[float, float], progress: Progress | None = None) -> ComplexArray:
        """Beamform all the chosen frames around ``gate``, which is x and z in metres, for ``spectrum``."""
        check_gate(gate, self.field.beamformer)
        frames = self._walk(self.field.gate(*gate), range(len(self.frames)), "Spectrum", progress)
        return np.array([each.copy() for each in frames])

    @one_blas_thread
    def spectrum(self, gate: tuple[float, float], samples: ComplexArray, clutter: str | int = "auto") -> Spectrum:
        """The spectrum over time at a ``gate``, from its ``samples``. This is the quick step."""
        field, windows = self.field.gate(*gate), windows_of(self.times, self.length)
        windows = [window for window in windows if self._sound_runs(window) == [window]] or windows
        pixels = samples.reshape(len(samples), -1)
        chosen = wall_filter(pixels, windows, parse_clutter(clutter), self.frame_rate, self._fastest_tissue)
        power, shifts = spectrogram(pixels, windows, chosen)
        wavelength = field.wavelengths(lambda: np.concatenate([chosen.apply(samples[each]) for each in windows[::4]]))
        times = np.array([self.times[window].mean() for window in windows])
        return Spectrum(
            power, times, shifts * self.frame_rate / 2 * np.median(wavelength), (float(gate[0]), float(gate[1]))
        )

    @property
    def _fastest_tissue(self) -> float:
        """The highest Doppler shift that is expected of tissue, in cycles a frame."""
        return min(2 * TISSUE_SPEED / self.field.wavelength / self.frame_rate, TISSUE_SHIFT)

    @cached_property
    def _lossy_ratio(self) -> float | None:
        return self.scan.lossy_ratio if isinstance(self.scan, Recording) else reduction(self.scan).ratio

    @cached_property
    def _coding_doubts(self) -> tuple[Doubt, ...]:
        return coding_doubts(self.scan)

    @cached_property
    def _notes(self) -> tuple[str, ...]:
        return unused_notes(len(self.frames), self.ensembles)

    def _sound_runs(self, positions: range) -> list[range]:
        """The runs of ``positions`` between frames that are in air, or hold samples that are not finite."""
        watch = self.field.calibration.watch
        faults = watch.faults(self.frames[positions.start : positions.stop]) if watch else {}
        lost = {frame for frame, fault in faults.items() if fault.not_finite or fault.no_echoes}
        edges = [positions.start - 1, *(each for each in positions if self.frames[each] in lost), positions.stop]
        return [range(before + 1, after) for before, after in pairwise(edges) if after > before + 1]

    def _walk(
        self, field: FlowField, positions: Sequence[int], stage: str, progress: Progress | None
    ) -> Iterator[ComplexArray]:
        """Lazily, the samples of the frame at each of ``positions``."""
        recording, frames = field.calibration.recording, [self.frames[position] for position in positions]
        size = block_size(field.beamformer)
        return chain.from_iterable(
            map_blocks(lambda block: field.samples(recording.samples(block)), frames, size, stage, progress)
        )


def _strongest_flow(result: Doppler) -> tuple[float, float]:
    """On a single line: the middle of the depths whose flow is strong and fast, or of the line if it has none."""
    column = len(result.x) // 2
    flux = np.nansum(result.power[..., column] * np.abs(result.velocity[..., column]), axis=0)
    rows = np.flatnonzero(flux >= flux.max() / 2)
    return float(result.x.mean()), float(result.z[rows[len(rows) // 2]])
