import pytest

from io_formats import write_uff
from phantoms import load_phantom, simulate


@pytest.fixture
def scans(tmp_path):
    """A folder with two scans of the paper's pins."""
    for seed, name in enumerate(("a.uff", "b.uff")):
        write_uff(simulate(load_phantom("paper-pins"), seed=seed), tmp_path / "scans" / name)
    return tmp_path / "scans"
