"""The random scatterers of a phantom: speckle with its cysts and lumens, and the walls of vessels."""

import numpy as np

from io_formats.array_types import FloatArray
from io_formats.errors import InputError
from phantoms.definitions.objects import Vessel, in_plane, in_space
from phantoms.definitions.phantom import Phantom

# More is a slip of a unit, and would run for hours.
MOST_SCATTERERS = 5_000_000
# Scatterers in one wavelength of wall. Four or more have no grating lobe at any frequency of the pulse.
WALL_DENSITY = 5
# The length over which a wall's roughness is correlated, in wavelengths.
ROUGHNESS_LENGTH = 1.5


def speckle(phantom: Phantom, wavelength: float, seed: int) -> tuple[FloatArray, FloatArray]:
    """Equal strengths with random signs, which reach Rayleigh statistics with the fewest scatterers."""
    if (region := phantom.speckle) is None:
        return np.zeros((0, 3)), np.zeros(0)
    low, high = np.transpose([region.x, region.z])
    count = scatterer_count(float(np.prod(high - low)) / wavelength**2 * region.density, "speckle")
    generator = np.random.default_rng([seed, 0])
    positions = in_space(generator.uniform(low, high, (count, 2)))
    amplitudes = generator.choice([-1.0, 1.0], count) * 10 ** (region.level / 20) / np.sqrt(region.density)
    if region.y:
        positions[:, 1] = generator.uniform(*region.y, count)
    x, z = in_plane(positions).T
    for cyst in phantom.cysts:
        amplitudes[np.hypot(x - cyst.x, z - cyst.z) < cyst.radius] *= 10 ** (cyst.contrast / 20)
    for vessel in phantom.vessels:
        near, far = vessel.walls(x)
        # The scatterers of a lumen that flows move, so they are no part of the speckle.
        amplitudes[(near < z) & (z < far)] *= 0.0 if vessel.peak_velocity else 10 ** (vessel.contrast / 20)
    return positions, amplitudes


def walls(vessel: Vessel, wavelength: float, generator: np.random.Generator) -> tuple[FloatArray, FloatArray]:
    """Sound enters the lumen through one wall and leaves through the other, so their echoes have opposite signs."""
    from scipy.ndimage import gaussian_filter1d

    x = np.linspace(*vessel.x, 2 + scatterer_count((vessel.x[1] - vessel.x[0]) / wavelength * WALL_DENSITY, "vessel"))
    bumps = gaussian_filter1d(generator.standard_normal((2, len(x))), ROUGHNESS_LENGTH * WALL_DENSITY / 2)
    bumps -= bumps.mean(axis=1, keepdims=True)
    z = np.array(vessel.walls(x)) + vessel.roughness * bumps / bumps.std()
    amplitudes = np.repeat([-1.0, 1.0], len(x)) * 10 ** (vessel.level / 20) / WALL_DENSITY
    return in_space(np.column_stack([np.tile(x, 2), z.ravel()])), amplitudes


def scatterer_count(count: float, what: str) -> int:
    """``count`` as a whole number, or an error if there are too many to simulate."""
    if count > MOST_SCATTERERS:
        raise InputError(
            f"The {what} needs {count:,.0f} scatterers, and at most {MOST_SCATTERERS:,} can be simulated. "
            "Make it smaller, or its density lower."
        )
    return round(count)
