"""Answers to the window's requests, as plain data."""

from dataclasses import replace
from itertools import accumulate, compress, takewhile
from pathlib import Path
from typing import Any

import numpy as np

import usfri
from gui.computing.messages import Channels, Facts, Interface, Line, Result
from gui.computing.stages import Stages
from gui.view import Extent, Query
from io_formats import Acquisition, flow_part, open_recording, write_description
from io_formats.array_types import BoolArray
from io_formats.model.selection import select
from io_formats.units import format_quantity
from usfri.beamforming.image import Image
from usfri.beamforming.kept_image import label_of
from usfri.detection.scatterer_map import ScattererMap
from usfri.evaluation.comparison import likeness_of
from usfri.evaluation.headline import of_archive, of_picture
from usfri.evaluation.line_views import clearest_trace, image_line, kept_samples, transmit_view
from usfri.preprocessing.window import recorded_depths
from usfri.runtime.doubt import once
from usfri.storage.reduction import size

# A preview has to keep up with typing, and this many transmits show whether the values are right.
PREVIEW_TRANSMITS = 16
# A matrix probe's volume is stepped through in this many slices to either side of the middle.
SLICES_A_SIDE = 12


class Engine(Stages):
    def result(self, query: Query, *, complete: bool) -> Result:
        """Unless it must be ``complete``, it lacks what takes longest: the map of restored data, or the test of N."""
        recording, scan = self.opened(query.source).recording, self.scan(query)
        asked = scan.first_sound_frame if query.frame is None else query.frame
        query = replace(query, frame=select(asked, scan.frames, "frame", scan.name)[0])
        reference = self.reference(query)
        if query.y is None or not scan.acquisition.probe.is_matrix:
            query = replace(query, y=self.strongest_slice(query))
        image, restored, reduced = self.image(query), self.restored(query), self.reduction(query)
        is_located = complete or not scan.has_channel_data or scan.acquisition.probe.is_matrix
        found = self.map(query) if is_located else ScattererMap(frames=(), doubts=scan.doubts_for(query.frame))
        compared = self.comparison(query, restored) if recording and is_located else None
        if compared:
            alike, headline = compared.likeness, compared.headline
        else:
            alike = likeness_of(scan, image, restored) if restored else None
            headline = of_archive(scan, reduced, found) if is_located else of_picture(scan, reduced.ratio, alike)
        sampled = self.sampled(query)
        origin = "of the restored data" if sampled.has_channel_data else f"from {sampled.numbers_per_trace} samples"
        return Result(
            query=query,
            facts=self._facts(query, found),
            image=image,
            restored=restored,
            titles={"image": label_of(image), "restored": label_of(restored or image), "map": f"Sparse map {origin}"},
            reference=reference,
            extent=_extent(image, found),
            map=found,
            is_located=is_located,
            is_complete=complete or (is_located and not query.settings.fixes_samples),
            in_slice=_in_slice(found, image, scan.acquisition),
            is_false=np.isin(range(len(found.points)), compared.false if compared else ()),
            distances=compared.distances if compared else np.full(len(found.points), np.nan),
            surroundings=self.surroundings(query),
            missed=compared.missed if compared else np.empty((0, 2)),
            headline=headline,
            reductions=reduced.sentences(),
            size=size(reduced.stored_bytes),
            likeness=alike,
            notes=tuple(dict.fromkeys((recording.notes if recording else ()) + scan.notes + (compared or found).notes)),
            doubts=once((compared or found).doubts, self.tested(query).doubts if complete else ()),
        )

    def line(self, query: Query, x: float | None) -> Line:
        """By default the line through the most points, and of those the nearest to the middle."""
        scan, image, found = self.scan(query), self.image(query), self.map(query)
        found = replace(found, points=tuple(compress(found.points, _in_slice(found, image, scan.acquisition))))
        if x is None:
            middle = image.x.mean()
            across = np.array(sorted(found.positions[:, 0], key=lambda at: abs(at - middle)) or [middle])
            x = float(across[(np.abs(across[:, None] - across) < image.wavelength).sum(axis=1).argmax()])
        restored, column = self.restored(query), np.abs(image.x - x).argmin()
        beside = restored.envelope[:, column] / (image.envelope.max() or 1) if restored else None
        return Line(x, image.z, *image_line(image, found, scan, x), beside)

    def channels(self, query: Query, transmit: int | None) -> Channels:
        recording, scan = self.opened(query.source).recording, self.sampled(query)
        frame = query.frame or scan.frames[0]
        scan = self.cached("Sampling", query, lambda: scan.narrowed(frames=frame).in_memory())
        found = self.cached("Recovering echoes", query, lambda: usfri.echoes(scan))
        best, clearest = clearest_trace(found)
        chosen = transmit if transmit is not None and transmit in scan.transmits else best
        row, channels = scan.transmits.index(chosen), range(scan.acquisition.probe.count)
        full = transmit_view(recording, scan, frame, chosen) if recording else None
        window = scan.encoding.window
        kept_times = np.arange(window.length) / scan.acquisition.sampling_frequency
        times = full.times if full else window.start_times(scan.acquisition)[row] + kept_times
        samples = [kept_samples(scan, frame, chosen, channel) for channel in channels]
        # As the echoes' own times become depths: through any layers.
        depths, sample_depths = (replace(found, times=each).depths for each in (times, samples[0][0]))
        return Channels(
            transmit=chosen,
            clearest=clearest,
            depths=depths,
            signal=full.signal if full and scan.acquisition.signal != "envelope" else None,
            envelope=full.envelope.astype(np.float32) if full else None,
            recovered=np.array([found.envelope(chosen, channel, times) for channel in channels], dtype=np.float32),
            echo_depths=found.depths[row],
            sample_depths=sample_depths,
            samples=np.array([values for _, values in samples]),
            are_complex=scan.encoding.is_coherent,
        )

    def preview(self, path: Path, values: dict[str, Any]) -> tuple[Image, str, tuple[str, ...]]:
        """An image, a summary and the notes. ``values`` stand in for any description that lies beside the file."""
        write_description(self.scratch / "preview.toml", values)
        recording = open_recording(path, describe=self.scratch / "preview.toml")
        stride = -(-len(recording.acquisition.transmits) // PREVIEW_TRANSMITS)
        image = usfri.bmode(recording, transmits=slice(None, None, stride), progress=self.progress)
        return image, _summary(recording.acquisition, recording.frame_count), (*image.doubts, *recording.notes)

    def _facts(self, query: Query, found: ScattererMap) -> Facts:
        study, scan = self.opened(query.source), self.scan(query)
        recording, archive = study.recording, study.archive
        return Facts(
            summary=_summary(study.source.acquisition, study.source.frame_count),
            frames=scan.frames,
            transmits=scan.transmits,
            keep=scan.keep,
            has_channel_data=scan.has_channel_data,
            samples=scan.numbers_per_trace,
            front_end=scan.front_end,
            reason=scan.reason,
            depth=scan.depth,
            depth_limits=archive.depth if archive else recorded_depths(scan.acquisition),
            sound_speed=scan.acquisition.sound_speed,
            frame_times=None if scan.frame_times is None else tuple(scan.frame_times.tolist()),
            interfaces=_interfaces(scan.acquisition),
            slices=_slices(scan.acquisition, found),
            is_one_line=scan.acquisition.probe.count == 1,
            has_motion=scan.frame_count > 1 or bool(recording and flow_part(recording).frame_count > 1),
            is_archive=archive is not None,
            full_rate=recording is not None,
            input_files=(*(recording.input_files if recording else ()), *filter(None, [query.source.path])),
        )


def _extent(image: Image, found: ScattererMap) -> Extent:
    """The image, widened to hold every point."""
    left, right, top, bottom = image.extent
    x, z = np.vstack([found.positions, (left, top), (right, bottom)]).T
    return float(x.min()), float(x.max()), float(z.min()), float(z.max())


def _slices(acquisition: Acquisition, found: ScattererMap) -> tuple[float, ...]:
    """Across the probe's face, and beyond it as far as there are points."""
    if not acquisition.probe.is_matrix:
        return ()
    reach = np.abs([*acquisition.probe.y, *found.coordinates[:, 1]]).max()
    return tuple(np.linspace(-reach, reach, 2 * SLICES_A_SIDE + 1).round(5).tolist())


def _in_slice(found: ScattererMap, image: Image, acquisition: Acquisition) -> BoolArray:
    """Which points lie within the beam's thickness of the image's plane."""
    if not acquisition.probe.is_matrix:
        return np.ones(len(found.points), dtype=bool)
    _, y, z = found.coordinates.T
    return np.abs(y - image.y) <= image.wavelength * np.maximum(z / np.ptp(acquisition.probe.y), 1)


def _interfaces(acquisition: Acquisition) -> tuple[Interface, ...]:
    layers = list(takewhile(lambda layer: layer.thickness is not None, acquisition.layers))
    depths = accumulate(layer.thickness or 0.0 for layer in layers)
    return tuple(Interface(depth, layer.tilt, layer.sound_speed) for depth, layer in zip(depths, layers, strict=True))


def _summary(acquisition: Acquisition, frames: int) -> str:
    counts = {"line" if acquisition.is_lines else "element": acquisition.probe.count}
    counts |= {noun: n for noun, n in (("transmit", len(acquisition.transmits)), ("frame", frames)) if n > 1}
    parts = ", ".join(f"{count} {noun}{'s' * (count > 1)}" for noun, count in counts.items())
    rate = format_quantity(acquisition.sampling_frequency, "Hz", digits=3).replace(" ", "\N{NO-BREAK SPACE}")
    return f"{parts}, sampled at {rate}"
