"""A wall under the stated timing can pass for a point under another: both send back a smooth, curved front."""

import numpy as np

from io_formats import Acquisition
from io_formats.array_types import FloatArray
from usfri.diagnosis.focusing import IN_FOCUS
from usfri.diagnosis.moveout import TELLING, Moveout
from usfri.diagnosis.trial import Trial
from usfri.model.reflectors import TravelTimes

# A wall explains an echo if it misses its front by less than this many radians RMS.
FITTING = 0.35
# The front from a gently curved wall has more than this many times the radius of that from a point at its depth.
FLATTER = 2.0
# The centres of curvature of a vessel's walls lie within this many wavelengths of one x.
ALIGNED = 6.0


def are_walls(moveout: Moveout) -> bool:
    """Whether walls, under the stated timing, would explain all the points that count in ``moveout``."""
    trial, places = moveout.trial, moveout.places[moveout.merits >= TELLING * moveout.merits.max()]
    # The echoes of a wall from single elements seem to come from as many different points.
    is_agreed = trial.stated.transmits[0].kind == "element" and len(trial.usable) > 1 and moveout.agreement > IN_FOCUS
    if is_agreed or trial.stated.layers:
        return False
    # A curved wall's seeming point moves with the transmit, so several transmits would not agree on it.
    if len(trial.usable) == 1 and np.ptp(places[:, 0]) < ALIGNED * trial.wavelength:
        stated_depths = places[:, 1] / trial.speed - trial.stated.sound_speed * trial.offset / 2
        if (places[:, 1] * trial.speed > FLATTER * stated_depths).all():
            return True
    return not trial.stated.probe.radius and _are_flat(trial, places)


def _are_flat(trial: Trial, places: FloatArray) -> bool:
    travel, later = TravelTimes(trial.geometry, trial.widths), trial.acquisition.start_times - trial.stated.start_times
    for place in places:
        times, strengths = (each.reshape(trial.usable.shape) for each in travel.of("point", place))
        misfits = [
            _misfit(trial.stated, index, times[index] - later[index], weights / weights.max())
            for index, weights in enumerate(strengths * trial.usable)
            if weights.any()
        ]
        if 2 * np.pi * trial.band.center * max(misfits, default=0) > FITTING:
            return False
    return True


def _misfit(acquisition: Acquisition, index: int, times: FloatArray, weights: FloatArray) -> float:
    """The RMS seconds between ``times`` (channel) and the transmit's own front, reflected in the best flat wall."""
    transmit, probe, speed = acquisition.transmits[index], acquisition.probe, acquisition.sound_speed
    paths = (times - transmit.front_time) * speed
    if transmit.kind == "plane":
        values, scale = paths, 1.0
    else:
        # The front spreads from the source's image: its path squared, less x squared, is linear.
        values, scale = paths**2 - probe.x**2, 2 * float(np.abs(paths).mean())
    terms = np.column_stack([np.ones(probe.count), probe.x]) * weights[:, None]
    left = values * weights - terms @ np.linalg.lstsq(terms, values * weights)[0]
    return float(np.linalg.norm(left) / np.linalg.norm(weights)) / scale / speed
