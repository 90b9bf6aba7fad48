"""A medium that the sound crosses on its way to the last one: a lens, a water path, a stand-off or fat."""

import math
from dataclasses import dataclass

from io_formats.errors import InputError


@dataclass(frozen=True)
class Layer:
    """A uniform medium above a flat interface.

    The interface is ``z = depth + x tan(tilt)``, where ``depth`` sums this thickness and those above.

    Parameters
    ----------
    sound_speed : float
        In m/s.
    thickness : float or None
        In metres, along z at x = 0. None means that it is to be found from the interface's echo, along with the
        tilt.
    tilt : float
        In radians.
    """

    sound_speed: float
    thickness: float | None
    tilt: float = 0.0

    def __post_init__(self) -> None:
        for name in ("sound_speed", "thickness"):
            if (value := getattr(self, name)) is not None:
                if not 0 < value < math.inf:
                    raise InputError(f"A layer's {name} must be a positive number, not {value}.")
                object.__setattr__(self, name, float(value))
        if not abs(self.tilt) < math.pi / 2:
            raise InputError(f"A layer cannot be tilted by {self.tilt:g} radians. Give the tilt in radians.")
        object.__setattr__(self, "tilt", float(self.tilt))
