import subprocess
import sys
from pathlib import Path

import pytest

CALLER = """
from inner import OFFSET, doubled
from usfri.runtime.compiled import kernel

@kernel
def outer(x):
    return doubled(x) + OFFSET

print(outer(1.0), sum(outer.stats.cache_hits.values()))
"""
INNER = """
from usfri.runtime.compiled import inline
OFFSET = 10

@inline
def doubled(x):
    return {} * x
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run the caller in a new process, and return its answer and whether its kernel came from the cache."""
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2]))
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    (tmp_path / "caller.py").write_text(CALLER)

    def with_factor(factor):
        (tmp_path / "inner.py").write_text(INNER.format(factor))
        return subprocess.check_output([sys.executable, "caller.py"], cwd=tmp_path, text=True).strip()

    return with_factor


def test_a_kernel_is_compiled_again_only_when_a_file_that_it_inlines_changes(run):
    assert [run(2), run(2), run(30)] == ["12.0 0", "12.0 1", "40.0 0"]


def test_a_changed_kernel_whose_code_could_not_be_written_does_not_get_the_old_code(run, tmp_path):
    run(2)
    old = {path: path.read_bytes() for path in tmp_path.rglob("*.nbc")}
    run(30)
    for path in tmp_path.rglob("*.nbc"):  # as after a full disk: the new index is there, but not its code
        path.write_bytes(old[path]) if path in old else path.unlink()
    assert old and run(30) == "40.0 0"


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no limit on the size of files")
def test_a_kernel_runs_although_the_disk_is_full(run, tmp_path):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    (tmp_path / "caller.py").write_text(limit + CALLER)
    assert run(2) == "12.0 0"
