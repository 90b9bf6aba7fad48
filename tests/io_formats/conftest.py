import numpy as np
import pytest


@pytest.fixture
def noise():
    """(sample, element), as a digitiser would give."""
    return np.random.default_rng(0).integers(-2000, 2000, (64, 8)).astype(np.int16)


@pytest.fixture
def basics():
    """What a plain array cannot do without."""
    return {"sampling_frequency": "40 MHz", "sound_speed": 1540, "pitch": "0.3 mm"}
