"""BRAIN (Bristol) full or half matrix capture: the MATLAB struct ``exp_data``."""

import numpy as np

from io_formats.assembly.contents import Contents, InputFile
from io_formats.containers.full_matrix import TraceMap
from io_formats.containers.tree import Group
from io_formats.errors import InputError
from io_formats.limits import check_shape
from io_formats.model.probe import Probe
from io_formats.model.transmit import Transmit

NAME = "BRAIN"


def recognises(file: InputFile) -> bool:
    return file.root.has("exp_data/time_data", "exp_data/tx", "exp_data/rx")


def read(file: InputFile) -> Contents:
    scan = file.root.group("exp_data")
    probe, data, times = _probe(scan.group("array")), scan.array("time_data").transposed(), scan.vector("time")
    firing, transmits = np.unique(scan.indices("tx", probe.count, first=1), return_inverse=True)
    if data.shape != (len(transmits), len(times)):
        raise InputError(f"time_data has shape {data.shape[::-1]}, which does not match time and tx. Export it again.")
    check_shape(1, len(firing), probe.count, len(times))
    step = float(times[-1] - times[0]) / max(len(times) - 1, 1)
    if not step > 0 or np.abs(np.diff(times) - step).max() > 0.01 * step:
        raise InputError("Its time axis does not rise in even steps. Resample it, and save it again.")
    stored = TraceMap.of(transmits, scan.indices("rx", probe.count, first=1), (len(firing), probe.count))
    # BRAIN's common source method fires all elements together, and marks that by a single value in tx.
    is_common_source = len(firing) == 1 < probe.count
    layout, notes = stored if is_common_source else stored.mirrored(firing), []
    if is_common_source:
        notes.append("tx holds one value, which in BRAIN means that all elements fired together. If not, give delays.")
    if scan.has("vel_elipse") or scan.has("vel_poly"):
        notes.append("Its sound speed depends on direction (vel_elipse or vel_poly), but one speed is used for all.")

    def firings(probe: Probe, sound_speed: float) -> list[tuple[Transmit, float]]:
        if is_common_source:
            return [(Transmit.from_delays(probe, np.zeros(probe.count), sound_speed), times[0])]
        return [(Transmit.element(probe, index), times[0]) for index in firing]

    # BRAIN's filters leave the analytic signal, whose real part is the RF.
    data = (data.mapped(np.real, np.finfo(data.dtype).dtype) if data.is_complex else data).padded(3)
    return Contents(
        array=data,
        placement=layout.placement(data),
        values={
            "sampling_frequency": 1 / step,
            "sound_speed": _sound_speed(scan),
            "center_frequency": scan.optional("array/centre_freq") or None,
        },
        probe=probe,
        firings=firings,
        notes=notes,
    )


def _probe(array: Group) -> Probe:
    x = array.vector("el_xc")
    others = [array.vector(name, len(x)) if array.has(name) else 0 * x for name in ("el_yc", "el_zc")]
    width = max(
        (2 * abs(edge - x[0]) for edge in map(array.optional, ("el_x1", "el_x2")) if edge is not None), default=0
    )
    return Probe.from_positions(np.column_stack([x, *others]), width or None)


def _sound_speed(scan: Group) -> float | None:
    if not scan.has(path := "material/vel_spherical_harmonic_coeffs"):
        return scan.optional("ph_velocity")
    # More than one coefficient describes an anisotropic solid, for which the user must choose a speed.
    coefficients = scan.vector(path)
    return None if coefficients[1:].any() else float(coefficients[0])
