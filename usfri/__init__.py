"""Find the reflectors in an ultrasound scan from a few dozen samples per channel.

    recording = usfri.open_scan("scan.uff")
    scan = usfri.compress(recording, samples=33)
    found = usfri.locate(scan)
    image = usfri.bmode(recording)

All values are SI. Bad input raises ``InputError``.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from io_formats import Acquisition, InputError, Probe, Recording, Transmit
    from usfri.beamforming.image import Image
    from usfri.beamforming.likeness import likeness
    from usfri.compression.converter import Converter, with_samples
    from usfri.compression.restoring import restore
    from usfri.compression.scan import CompressedScan
    from usfri.detection.channel_echoes import Echoes
    from usfri.detection.scatterer_map import Boundary, Scatterer, ScattererMap
    from usfri.evaluation.batch import Evaluation, evaluate
    from usfri.evaluation.comparison import Comparison, compare
    from usfri.evaluation.comparison_report import write_comparison
    from usfri.evaluation.doppler_files import write_doppler
    from usfri.evaluation.tracking_report import write_tracking
    from usfri.flow.doppler import Doppler
    from usfri.flow.spectrum import Spectrum
    from usfri.flow.tracks import Tracking, Tracks, VesselMaps
    from usfri.pipeline.autofocus import Focus, autofocus
    from usfri.pipeline.beamformed import Beamformed, beamform
    from usfri.pipeline.doppler import doppler
    from usfri.pipeline.keeping import compress
    from usfri.pipeline.locating import echoes, locate
    from usfri.pipeline.pictures import bmode
    from usfri.pipeline.study import open_scan
    from usfri.pipeline.tracking import track
    from usfri.pipeline.verifying import Verification, verify
    from usfri.runtime.doubt import Doubt
    from usfri.storage.archive import write_archive
    from usfri.storage.reduction import Reduction, reduction
    from usfri.storage.tables import write_map

__all__ = [
    "Acquisition",
    "Beamformed",
    "Boundary",
    "Comparison",
    "CompressedScan",
    "Converter",
    "Doppler",
    "Doubt",
    "Echoes",
    "Evaluation",
    "Focus",
    "Image",
    "InputError",
    "Probe",
    "Recording",
    "Reduction",
    "Scatterer",
    "ScattererMap",
    "Spectrum",
    "Tracking",
    "Tracks",
    "Transmit",
    "Verification",
    "VesselMaps",
    "autofocus",
    "beamform",
    "bmode",
    "compare",
    "compress",
    "doppler",
    "echoes",
    "evaluate",
    "likeness",
    "locate",
    "open_scan",
    "reduction",
    "restore",
    "track",
    "verify",
    "with_samples",
    "write_archive",
    "write_comparison",
    "write_doppler",
    "write_map",
    "write_tracking",
]

# Each name is imported on first use, so that a command that only reads a header does not wait for numba.
_HOMES = {
    "io_formats": ("Acquisition", "InputError", "Probe", "Recording", "Transmit"),
    "usfri.evaluation.batch": ("Evaluation", "evaluate"),
    "usfri.evaluation.comparison": ("Comparison", "compare"),
    "usfri.evaluation.comparison_report": ("write_comparison",),
    "usfri.pipeline.tracking": ("track",),
    "usfri.flow.tracks": ("Tracking", "Tracks", "VesselMaps"),
    "usfri.evaluation.tracking_report": ("write_tracking",),
    "usfri.pipeline.verifying": ("Verification", "verify"),
    "usfri.storage.archive": ("write_archive",),
    "usfri.pipeline.beamformed": ("Beamformed", "beamform"),
    "usfri.pipeline.doppler": ("doppler",),
    "usfri.flow.doppler": ("Doppler",),
    "usfri.flow.spectrum": ("Spectrum",),
    "usfri.evaluation.doppler_files": ("write_doppler",),
    "usfri.pipeline.pictures": ("bmode",),
    "usfri.beamforming.likeness": ("likeness",),
    "usfri.pipeline.autofocus": ("Focus", "autofocus"),
    "usfri.runtime.doubt": ("Doubt",),
    "usfri.compression.restoring": ("restore",),
    "usfri.detection.channel_echoes": ("Echoes",),
    "usfri.pipeline.keeping": ("compress",),
    "usfri.beamforming.image": ("Image",),
    "usfri.pipeline.study": ("open_scan",),
    "usfri.pipeline.locating": ("echoes", "locate"),
    "usfri.storage.reduction": ("Reduction", "reduction"),
    "usfri.compression.converter": ("Converter", "with_samples"),
    "usfri.compression.scan": ("CompressedScan",),
    "usfri.detection.scatterer_map": ("Boundary", "Scatterer", "ScattererMap"),
    "usfri.storage.tables": ("write_map",),
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
