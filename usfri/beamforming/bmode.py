"""The B-mode of one frame."""

from numpy.typing import ArrayLike

from io_formats.model.selection import select
from usfri.beamforming.beamformer import beamformer_of, prepare_beamformer
from usfri.beamforming.image import Image
from usfri.compression.front_ends.coherent import kept_signal
from usfri.compression.scan import CompressedScan
from usfri.preprocessing.calibration import Calibration
from usfri.runtime.progress import Progress


def beamform(
    source: Calibration | CompressedScan,
    frame: int,
    f_number: float | None = None,
    x: ArrayLike | None = None,
    z: ArrayLike | None = None,
    progress: Progress | None = None,
    y: float = 0.0,
) -> Image:
    """One frame of a calibrated recording, or of a scan that kept the whole band. ``usfri.bmode`` has the options."""
    if isinstance(source, Calibration):
        recording, beamformer = source.recording, beamformer_of(source, f_number=f_number, x=x, z=z, y=y)
        (index,) = select(frame, range(recording.frame_count), "frame", recording.name)
        return beamformer.bmode(beamformer.images(recording.samples(index), progress)[0], index)
    scene = source.acquisition, source.encoding.band, source.usable, source.depth
    beamformer = prepare_beamformer(*scene, f_number=f_number, x=x, z=z, y=y)
    return beamformer.bmode(beamformer.focus(kept_signal(source, frame), progress), frame)
