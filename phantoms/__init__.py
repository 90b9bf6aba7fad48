"""Phantom definitions, the RF simulator, and scoring against truth."""

from phantoms.definitions.objects import Boundary, Cyst, ElementFault, Motion, Region, Speckle, Vessel
from phantoms.definitions.phantom import Phantom, Tolerances
from phantoms.definitions.pulse import Pulse
from phantoms.files import BUILT_IN, load_phantom
from phantoms.metrics.contrast import Contrast, cyst_contrast
from phantoms.metrics.matching import Matching, match_points
from phantoms.metrics.registration import Pose, register
from phantoms.metrics.resolution import peak_widths
from phantoms.metrics.scoring import Score, score_points
from phantoms.simulation.echoes import simulate_echoes
from phantoms.simulation.motion import MovingPoints, moving_points
from phantoms.simulation.recording import simulate

__all__ = [
    "BUILT_IN",
    "Boundary",
    "Contrast",
    "Cyst",
    "ElementFault",
    "Matching",
    "Motion",
    "MovingPoints",
    "Phantom",
    "Pose",
    "Pulse",
    "Region",
    "Score",
    "Speckle",
    "Tolerances",
    "Vessel",
    "cyst_contrast",
    "load_phantom",
    "match_points",
    "moving_points",
    "peak_widths",
    "register",
    "score_points",
    "simulate",
    "simulate_echoes",
]
