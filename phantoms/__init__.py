"""Phantom definitions, the RF simulator, and scoring against truth."""

from phantoms.echoes import simulate_echoes
from phantoms.files import BUILT_IN, load_phantom
from phantoms.image_quality import Contrast, cyst_contrast, peak_widths
from phantoms.matching import Matching, match_points
from phantoms.objects import Boundary, Cyst, Speckle
from phantoms.phantom import Phantom, Tolerances
from phantoms.pulse import Pulse
from phantoms.registration import Pose, register
from phantoms.scoring import Score, score_points
from phantoms.simulation import simulate

__all__ = [
    "BUILT_IN",
    "Boundary",
    "Contrast",
    "Cyst",
    "Matching",
    "Phantom",
    "Pose",
    "Pulse",
    "Score",
    "Speckle",
    "Tolerances",
    "cyst_contrast",
    "load_phantom",
    "match_points",
    "peak_widths",
    "register",
    "score_points",
    "simulate",
    "simulate_echoes",
]
