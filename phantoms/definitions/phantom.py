"""A phantom: what it holds, how a simulated scanner scans it, and the limits that a scan of it must meet."""

from dataclasses import dataclass, field

import numpy as np

from io_formats.array_types import BoolArray, FloatArray, frozen_floats
from io_formats.errors import InputError
from io_formats.model.acquisition import Acquisition
from phantoms.definitions.objects import (
    Boundary,
    Cyst,
    ElementFault,
    Motion,
    Region,
    Speckle,
    Vessel,
    as_points,
    comparable,
)
from phantoms.definitions.pulse import Pulse


@dataclass(frozen=True, kw_only=True)
class Tolerances:
    """The limits of a pass, in metres where they are lengths. A limit of None is not checked.

    A distance between wires may be off by ``distance`` or by ``distance_percent`` of itself, whichever is larger.
    ``pair`` is the widest that the smallest resolved pair may be, and ``gcnr`` the least that any cyst may show.
    ``others`` holds the other measures' limits as (name, value), as a phantom file gives them.
    """

    position: float = 1.5e-3
    distance: float = 1.5e-3
    distance_percent: float = 1.5
    missed_targets: int = 0
    false_points: int = 1
    pair: float | None = None
    gcnr: float | None = None
    others: tuple[tuple[str, float], ...] | None = None

    def __post_init__(self) -> None:
        for name, value in (vars(self) | {"others": None} | dict(self.others or ())).items():
            if value is not None and not (-np.inf if name.endswith("_db") else 0) <= value < np.inf:
                raise InputError(f"The limit on {name.replace('_', ' ')} must be zero or positive.")
        if self.position == 0:
            raise InputError("The limit on position must be above zero.")


@dataclass(frozen=True, eq=False, kw_only=True)
class Phantom:
    """All values are SI, except ``attenuation`` in dB/(cm MHz) and ``snr`` in dB.

    ``wires`` holds x and z (n, 2), or x, y and z (n, 3) of point targets. ``amplitudes`` is one number or one per wire.
    ``resolution_group`` repeats those wires that are set close together to find the limit of resolution; missing one
    of them is no failure. ``depth`` is the window (from, to) to evaluate. No point in an ``ignored`` region is false.

    The rest matters only to the simulator. Without an ``acquisition``, a linear array that covers the wires is used.
    ``snr`` is the strongest echo's peak over the white noise's RMS. ``time_gain`` makes up for the loss with depth at
    the centre frequency. ``bits`` rounds the samples to integers. ``velocities``, in m/s and shaped as ``wires``, move
    the wires through the tissue, and ``motion`` moves the tissue.
    """

    name: str = "phantom"
    description: str = ""
    wires: FloatArray = field(default_factory=lambda: np.zeros((0, 2)))
    amplitudes: FloatArray | float = 1.0
    resolution_group: FloatArray = field(default_factory=lambda: np.zeros((0, 2)))
    cysts: tuple[Cyst, ...] = ()
    boundaries: tuple[Boundary, ...] = ()
    depth: tuple[float, float] | None = None
    ignored: tuple[Region, ...] = ()
    tolerances: Tolerances = field(default_factory=Tolerances)

    speckle: Speckle | None = None
    vessels: tuple[Vessel, ...] = ()
    faults: tuple[ElementFault, ...] = ()
    attenuation: float = 0.0
    acquisition: Acquisition | None = None
    pulse: Pulse | None = None
    directivity: bool = True
    spreading: bool = True
    time_gain: bool = False
    snr: float = 40.0
    bits: int | None = None
    velocities: FloatArray | None = None
    motion: Motion = field(default_factory=Motion)

    def __post_init__(self) -> None:
        object.__setattr__(self, "wires", as_points("wires", self.wires))
        object.__setattr__(self, "resolution_group", as_points("resolution_group", self.resolution_group))
        shape = (len(self.wires),) if np.ndim(self.amplitudes) else ()
        object.__setattr__(self, "amplitudes", frozen_floats("amplitudes", self.amplitudes, shape))
        if self.velocities is not None:
            object.__setattr__(self, "velocities", frozen_floats("velocities", self.velocities, self.wires.shape))
        for name in ("cysts", "boundaries", "ignored", "vessels", "faults"):
            object.__setattr__(self, name, tuple(getattr(self, name)))
        if self.depth is not None and not (len(self.depth) == 2 and 0 <= self.depth[0] < self.depth[1] < np.inf):
            raise InputError("The depth window must be two depths, the shallower first.")
        if not 0 <= self.attenuation < np.inf:
            raise InputError(f"attenuation must be zero or positive, not {self.attenuation}.")
        check_snr(self.snr)
        if self.bits is not None and not 2 <= self.bits <= 16:
            raise InputError(f"bits must lie between 2 and 16, not {self.bits}.")

    @property
    def wire_moves(self) -> BoolArray:
        """One flag per wire: whether it has a velocity of its own."""
        return np.zeros(len(self.wires), bool) if self.velocities is None else np.any(self.velocities != 0, axis=1)

    @property
    def moves(self) -> bool:
        """Whether the echoes change from frame to frame."""
        return bool(self.wire_moves.any() or self.motion.top_speed or any(each.peak_velocity for each in self.vessels))

    @property
    def in_resolution_group(self) -> BoolArray:
        """One flag per wire."""
        wires, group = comparable(self.wires, self.resolution_group)
        return np.asarray((wires[:, None] == group).all(axis=2).any(axis=1))


def check_snr(snr: float) -> None:
    if not snr >= -100:
        raise InputError(f"The signal-to-noise ratio must be at least -100 dB, or inf, not {snr}.")
