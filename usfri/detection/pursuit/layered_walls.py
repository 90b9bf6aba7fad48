"""The bright bands in what the pursuit leaves unexplained: walls of several layers, which fit no one mirror."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np
from scipy.ndimage import uniform_filter1d

from io_formats.array_types import FloatArray
from usfri.detection.bands import BANDS, PowerMap, find_bands, lies_in
from usfri.detection.pursuit.cfar_threshold import Detector
from usfri.detection.pursuit.solution import Solution
from usfri.detection.pursuit.wall_search import FacetMap
from usfri.detection.scatterer_map import Boundary, decibels

# Bands are sought only if the points and thin walls leave this share of the energy. Less is their models' own error.
LEAST_UNEXPLAINED = 0.35
# In soft tissue, whose sound speed is under this many m/s, less will do if thin walls were found.
FASTEST_TISSUE = 1700.0
LEAST_UNEXPLAINED_IN_TISSUE = 0.1
# A wall's contrast is lower on the points' map, which mixes all directions. It must pass on the facets' too.
CANDIDATE_CONTRAST = 1.5
# A band is taken for a bright patch of speckle if it bends by this share of what a point's echo does.
SPOT_CURVATURE = 0.4
# A thin wall explains a band, and the smear beyond its own ends, if it leaves under this share of the band's power.
LEAST_LEFT = 0.3
# The layers of a wall tilt by about this many radians about its own direction.
TILT_SPREAD = 0.06


def layered_walls(solution: Solution, detector: Detector, walls: Sequence[Boundary], frame: int) -> list[Boundary]:
    """The bands of one frame. They are found on the points' map, and placed on the facets', which is sharper.

    The facets alone would not do: a bright spot shows on them as a long arc.

    Parameters
    ----------
    solution, detector
        What ``Pursuit.decompose`` gave for the frame.
    walls : sequence of Boundary
        The thin walls that it found. A band that one of them explains is left out.
    frame : int
        The frame's index in the recording.
    """
    operator, unexplained = solution.operator, detector.maps.get("boundary")
    acquisition, doubts = detector.dictionary.scan.acquisition, detector.dictionary.scan.doubts
    # Points that too few samples or a wrong description leave unfound would smear into bands.
    if not isinstance(unexplained, FacetMap) or acquisition.layers or any(doubt.kind != "frames" for doubt in doubts):
        return []
    pieces = [echo for echo in solution.echoes if echo.kind == "boundary"]
    least = LEAST_UNEXPLAINED_IN_TISSUE if pieces and acquisition.sound_speed < FASTEST_TISSUE else LEAST_UNEXPLAINED
    if np.linalg.norm(solution.residual) ** 2 <= least * np.linalg.norm(solution.measured) ** 2:
        return []
    if pieces:
        # Thin walls may be pieces of a band, so their echoes are put back.
        whole = replace(solution, residual=solution.residual + operator.forward(pieces))
        detector = detector.updated(whole, "point", "boundary")
    points, facets = detector.maps["point"], cast(FacetMap, detector.maps["boundary"])
    wavelength = operator.travel.geometry.wavelength
    z, x = points.atoms.grid.axes
    width = max(1, round(BANDS.thickness * wavelength / (x[1] - x[0])))
    columns = np.arange((width + len(x) % width) // 2, len(x), width)
    power = uniform_filter1d(points.energy, width, axis=1)[:, columns]
    seen = find_bands(PowerMap(power, power, z, x[columns], wavelength), frame, CANDIDATE_CONTRAST)
    bands: list[Boundary] = []
    for band in seen:
        # The second look takes the facets that are parallel to the band as the first one placed it.
        for _ in range(2):
            placed = find_bands(_parallel_facets(facets, band, wavelength), frame)
            if not (placed := [each for each in placed if lies_in(band, each, wavelength)]):
                break
            band = placed[0]
        if not placed or _may_be_a_spot(band) or any(lies_in(other, band, wavelength) for other in bands):
            continue
        left, all_of_it = (
            _parallel_facets(each, band, wavelength).excess_along(band) for each in (unexplained, facets)
        )
        if left > LEAST_LEFT * all_of_it or sum(lies_in(band, wall, wavelength) for wall in walls) > 1:
            # A facet reaches to its neighbours' centres, so the outermost ones may lie beyond the wall's ends.
            level, margin = band.amplitude_db + decibels(solution.unit_height), float(facets.atoms.grid.steps[2]) / 2
            bands.append(replace(band, amplitude_db=level, x_min=band.x_min + margin, x_max=band.x_max - margin))
    return bands


def _may_be_a_spot(band: Boundary) -> bool:
    """Few samples smear a bright patch along the front of its echo, whose radius is twice its depth."""
    return band.curvature * 2 * band.z_at((band.x_min + band.x_max) / 2) > SPOT_CURVATURE


def _parallel_facets(facets: FacetMap, band: Boundary, wavelength: float) -> PowerMap:
    """The mean power of the facets that lie about parallel to the ``band``'s chord."""
    z, slopes, x = facets.atoms.grid.axes
    slope = (band.z_at(band.x_max) - band.z_at(band.x_min)) / (band.x_max - band.x_min)
    weights = np.exp(-0.5 * ((slopes - slope) / max(TILT_SPREAD, slopes[1] - slopes[0])) ** 2)
    inverse_norms = facets.atoms.inverse_norms

    def mean(values: FloatArray) -> FloatArray:
        return np.einsum("zsx,s->zx", values, weights) / (np.einsum("zsx,s->zx", inverse_norms > 0, weights) + 1e-3)

    return PowerMap(mean(facets.energy), mean(facets.energy * inverse_norms), z, x, wavelength)
