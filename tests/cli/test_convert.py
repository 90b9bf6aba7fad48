import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import loadmat

from io_formats import open_recording
from tests.io_formats.cine_files import duplex_workspace
from tests.io_formats.mat_files import save_mat
from tests.io_formats.sample_files import WRITERS
from tests.io_formats.scene import Scene
from usfri.pipeline.study import Study


@pytest.fixture
def scan(tmp_path):
    return WRITERS["verasonics"](tmp_path / "scan.uff", Scene(elements=8))


def test_the_chosen_frames_and_transmits_are_written_with_the_flags_applied(usfri_command, scan, tmp_path):
    output = tmp_path / "é 1" / "OUT.UFF"
    arguments = ("--frames", "::2", "--transmits", "1:3", "--center-frequency", "4MHz")
    assert usfri_command("convert", scan, "-o", output, *arguments)[0] == 0
    before, after = open_recording(scan), open_recording(output)
    assert (after.format_name, after.frame_count, after.acquisition.center_frequency) == ("UFF", 2, 4e6)
    assert_array_equal([after.frame(0), after.frame(1)], [before.frame(0)[1:3], before.frame(2)[1:3]])


@pytest.mark.parametrize(
    ("output", "flags", "message"),
    [("scan.uff", (), "is an input"), ("out.txt", (), ".uff"), ("out.uff", ("--pitch", "0.3"), "0.3 mm")],
)
def test_a_refusal_leaves_everything_as_it_was(usfri_command, scan, tmp_path, output, flags, message):
    before = scan.read_bytes()
    status, _, error = usfri_command("convert", scan, "-o", tmp_path / output, *flags)
    assert status == 2
    assert message in error
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


@pytest.fixture
def duplex(tmp_path):
    """A workspace whose buffer holds noise of 100 counts RMS."""
    workspace = duplex_workspace(rows=256)
    stored = workspace["RcvData"][0]
    stored[:] = np.random.default_rng(0).normal(0, 100, stored.shape)
    return save_mat(tmp_path / "duplex.mat", workspace | {"operator": "Ms Ito"}, "7")


def test_an_archive_of_a_duplex_workspace_gives_the_workspace_back(usfri_command, duplex, tmp_path):
    archive, back = tmp_path / "a.fri.h5", tmp_path / "back.mat"
    assert usfri_command("compress", duplex, "-o", archive)[0] == 0
    assert usfri_command("verify", archive, "--recording", duplex)[0] == 0
    assert Study.open(archive, duplex).recording.frame_count == 12
    for _ in range(2):
        assert "12 of 12 frames, in the source's own layout" in usfri_command("convert", archive, "-o", back)[1]
    assert "holds other data" in usfri_command("convert", archive, "-o", duplex)[2]
    before, after = (loadmat(path, simplify_cells=True) for path in (duplex, back))
    assert (after.keys(), after["operator"], after["RcvData"].dtype) == (before.keys(), "Ms Ito", np.int16)
    assert_array_equal(after["RcvData"][:256], before["RcvData"][:256])
    # Half a decibel of added noise is an error of 0.35 times the noise.
    assert 0 < np.std(after["RcvData"][256:1280] - before["RcvData"][256:1280]) < 35


@pytest.mark.parametrize(
    ("suffix", "format_name"), [(".npy", "array (NPY)"), (".hdf5", "zea"), (".mat", "array (MAT v5)")]
)
def test_another_suffix_or_only_some_transmits_give_a_plain_file(usfri_command, tmp_path, suffix, format_name):
    scan, output = WRITERS["plain-6"](tmp_path / "scan.mat", Scene(elements=8)), tmp_path / f"out{suffix}"
    assert usfri_command("convert", scan, "-o", output, "--transmits", "1:3")[0] == 0
    assert open_recording(output).format_name == format_name
    assert_array_equal(open_recording(output).samples(), open_recording(scan).samples()[:, 1:3])
