"""A wall under the stated timing can pass for a point under another: both send back a smooth, curved front."""

import numpy as np

from io_formats import Acquisition
from io_formats.array_types import FloatArray
from usfri.diagnosis.channel_data import ChannelData
from usfri.diagnosis.moveout import Moveout
from usfri.diagnosis.thresholds import THRESHOLDS
from usfri.model.reflectors import TravelTimes

# A wall explains an echo if it misses its front by less than this many radians RMS.
MOST_PHASE_ERROR = 0.35
# The front from a gently curved wall has more than this many times the radius of that from a point at its depth.
LEAST_RADIUS_RATIO = 2.0
# The centres of curvature of a vessel's walls lie within this many wavelengths of one x.
ALIGNED_WAVELENGTHS = 6.0


def walls_explain(moveout: Moveout) -> bool:
    """Whether walls, under the stated timing, would explain all the points that count in ``moveout``."""
    data, places = moveout.data, moveout.places[moveout.merits >= THRESHOLDS.least_merit_share * moveout.merits.max()]
    # The echoes of a wall from single elements seem to come from as many different points.
    is_agreed = (
        data.stated.transmits[0].kind == "element"
        and len(data.usable) > 1
        and moveout.agreement > THRESHOLDS.focused_coherence
    )
    if is_agreed or data.stated.layers:
        return False
    # A curved wall's seeming point moves with the transmit, so several transmits would not agree on it.
    if len(data.usable) == 1 and np.ptp(places[:, 0]) < ALIGNED_WAVELENGTHS * data.wavelength:
        stated_depths = places[:, 1] / data.speed - data.stated.sound_speed * data.offset / 2
        if (places[:, 1] * data.speed > LEAST_RADIUS_RATIO * stated_depths).all():
            return True
    return not data.stated.probe.radius and _are_flat(data, places)


def _are_flat(data: ChannelData, places: FloatArray) -> bool:
    travel, later = TravelTimes(data.geometry, data.widths), data.acquisition.start_times - data.stated.start_times
    for place in places:
        times, strengths = (each.reshape(data.usable.shape) for each in travel.of("point", place))
        misfits = [
            _misfit(data.stated, index, times[index] - later[index], weights / weights.max())
            for index, weights in enumerate(strengths * data.usable)
            if weights.any()
        ]
        if 2 * np.pi * data.band.center * max(misfits, default=0) > MOST_PHASE_ERROR:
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
