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
    from usfri.evaluation.batch import Evaluation, evaluate
    from usfri.evaluation.comparison import Comparison, compare
    from usfri.evaluation.comparison_report import write_comparison
    from usfri.imaging.archive import write_archive
    from usfri.imaging.beamforming import bmode
    from usfri.imaging.channel_echoes import Echoes
    from usfri.imaging.compression import compress
    from usfri.imaging.image import Image
    from usfri.imaging.opening import open_scan
    from usfri.imaging.recovery import echoes, locate
    from usfri.imaging.reduction import Reduction, reduction
    from usfri.imaging.scan import CompressedScan
    from usfri.imaging.scatterers import Boundary, Scatterer, ScattererMap
    from usfri.imaging.tables import write_map

__all__ = [
    "Acquisition",
    "Boundary",
    "Comparison",
    "CompressedScan",
    "Echoes",
    "Evaluation",
    "Image",
    "InputError",
    "Probe",
    "Recording",
    "Reduction",
    "Scatterer",
    "ScattererMap",
    "Transmit",
    "bmode",
    "compare",
    "compress",
    "echoes",
    "evaluate",
    "locate",
    "open_scan",
    "reduction",
    "write_archive",
    "write_comparison",
    "write_map",
]

# Each name is imported on first use, so that a command that only reads a header does not wait for numba.
_HOMES = {
    "io_formats": ("Acquisition", "InputError", "Probe", "Recording", "Transmit"),
    "usfri.evaluation.batch": ("Evaluation", "evaluate"),
    "usfri.evaluation.comparison": ("Comparison", "compare"),
    "usfri.evaluation.comparison_report": ("write_comparison",),
    "usfri.imaging.archive": ("write_archive",),
    "usfri.imaging.beamforming": ("bmode",),
    "usfri.imaging.channel_echoes": ("Echoes",),
    "usfri.imaging.compression": ("compress",),
    "usfri.imaging.image": ("Image",),
    "usfri.imaging.opening": ("open_scan",),
    "usfri.imaging.recovery": ("echoes", "locate"),
    "usfri.imaging.reduction": ("Reduction", "reduction"),
    "usfri.imaging.scan": ("CompressedScan",),
    "usfri.imaging.scatterers": ("Boundary", "Scatterer", "ScattererMap"),
    "usfri.imaging.tables": ("write_map",),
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
