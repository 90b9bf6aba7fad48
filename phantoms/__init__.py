"""Phantom definitions, the RF simulator, and scoring against truth."""

from phantoms.echoes import simulate_echoes
from phantoms.files import BUILT_IN, load_phantom
from phantoms.matching import Matching, match_points
from phantoms.objects import Boundary, Cyst, Speckle
from phantoms.phantom import Phantom, Tolerances
from phantoms.pulse import Pulse
from phantoms.simulation import simulate

__all__ = [
    "BUILT_IN",
    "Boundary",
    "Cyst",
    "Matching",
    "Phantom",
    "Pulse",
    "Speckle",
    "Tolerances",
    "load_phantom",
    "match_points",
    "simulate",
    "simulate_echoes",
]
