"""Measured recordings and files from other projects' writers."""

import numpy as np
import pytest
import pyuff_ustb as pyuff
from numpy.testing import assert_array_equal
from scipy.io import loadmat

import usfri
from io_formats import list_scans, open_recording

# The file, its wavelength and its targets (x, z), in mm.
SCENES = [
    *((f"holes/holes.{suffix}", 1.5, "holes/targets.csv") for suffix in ("mat", "csv", "uff", "urx")),
    ("pins/pins.mat", 0.45, "pins/targets.csv"),
    ("points/clean.h5", 0.3, "points/clean-targets.csv"),
    ("points/speckle.h5", 0.3, "points/speckle-targets.csv"),
    ("notch/notch-v7.mat", 1.26, [(-2.0, 20.0)]),
    ("notch/notch-v73.mat", 1.26, [(-2.0, 20.0)]),
    ("notch/notch-fine-pitch.mat", 1.26, [(6.8, 19.6)]),
    ("cysts/cysts.mat", 0.3, [(-11.8, 37.6)]),
]


@pytest.mark.usefixtures("unpublished")
def test_every_recording_opens(data):
    scans = list_scans(data)
    assert len(scans) >= 21
    for path in scans:
        recording = open_recording(path)
        assert recording.frame(recording.frame_count - 1).any(), path


@pytest.mark.parametrize(("name", "wavelength", "targets"), SCENES, ids=[scene[0] for scene in SCENES])
@pytest.mark.usefixtures("unpublished")
def test_the_bmode_puts_each_target_within_a_wavelength(data, name, wavelength, targets):
    targets = np.loadtxt(data / targets, delimiter=",", skiprows=1) if isinstance(targets, str) else np.array(targets)
    low, high = targets.min(axis=0) - 3 * wavelength, targets.max(axis=0) + 3 * wavelength
    x, z = (np.arange(*ends, wavelength / 5) for ends in zip(low, high, strict=True))
    envelope = usfri.bmode(open_recording(data / name), x=x * 1e-3, z=z * 1e-3).envelope
    distances = np.hypot(x - targets[:, :1, None], z[:, None] - targets[:, 1:, None])
    errors = []
    for distance in distances:
        around = (distance < 3 * wavelength) & (distance <= distances.min(axis=0))
        errors.append(distance[around][envelope[around].argmax()])
        assert envelope[around].max() > 2 * np.median(envelope[around])
    assert max(errors) < wavelength


def test_the_band_pass_sampled_disc_is_in_place(data):
    recording = open_recording(data / "disk/disk.mat")
    x, z = np.arange(-14, 12.5, 0.15), np.arange(10, 35, 0.15)
    images = [usfri.bmode(recording, frame=frame, x=x * 1e-3, z=z * 1e-3).envelope for frame in (0, 15, 31)]
    level = np.log(np.mean(images, axis=0) + 1e-9)
    centres = [(cx, cz) for cx in np.arange(-2.5, 0.6, 0.1) for cz in np.arange(21, 24.1, 0.1)]
    best = max(centres, key=lambda c: level[np.hypot(x - c[0], z[:, None] - c[1]) < 10].mean())
    assert np.hypot(best[0] + 1, best[1] - 22.5) < 0.3


def test_the_cysts_are_dark(data):
    x, z = np.arange(-8, 20, 0.15), np.arange(10, 48, 0.15)
    envelope = usfri.bmode(open_recording(data / "cysts/cysts.mat"), x=x * 1e-3, z=z * 1e-3).envelope
    for *centre, radius in [(-2, 15, 1.5), (14, 15, 0.6), (-2.5, 43, 1.5)]:
        distance = np.hypot(x - centre[0], z[:, None] - centre[1])
        # The centres are listed to the nearest millimetre, which is most of the small cyst's width.
        assert np.median(envelope[distance < radius]) < 0.5 * envelope[(distance > 4) & (distance < 5)].mean()


@pytest.mark.parametrize(
    "names",
    [
        ("notch/notch-v7.mat", "notch/notch-v73.mat"),
        ("holes/holes.mat", "holes/holes.csv", "holes/holes.uff", "holes/holes.urx"),
        ("layouts/zea_blosc.hdf5", "layouts/zea_gzip.hdf5"),
    ],
)
@pytest.mark.usefixtures("unpublished")
def test_the_same_recording_has_equal_samples_in_each_format(data, names):
    first, *others = (open_recording(data / name) for name in names)
    for other in others:
        assert_array_equal(other.frame(), first.frame())
        np.testing.assert_allclose(other.acquisition.probe.positions, first.acquisition.probe.positions, atol=1e-12)


def test_mat_files_from_matlab_read_as_in_scipy(data):
    assert_array_equal(
        open_recording(data / "disk/disk.mat").frame(5)[0].T, loadmat(data / "disk/disk.mat")["RF"][..., 5]
    )
    cell = loadmat(data / "pins/pins.mat", variable_names=["data"])["data"].ravel()
    assert_array_equal(open_recording(data / "pins/pins.mat").frame(), [each.T for each in cell])


@pytest.mark.usefixtures("unpublished")
def test_axis_order_of_files_from_other_writers(data):
    for name in ("rf.uff", "iq1.uff"):
        theirs = pyuff.Uff(str(data / "layouts" / name)).read("channel_data").data
        assert_array_equal(open_recording(data / "layouts" / name).frame(1), theirs[..., 1].T)
    ramp = np.arange(6 * 64 * 8).reshape(6, 1, 64, 8)  # its firings are alike, so each is a frame
    assert_array_equal(open_recording(data / "layouts/zea_blosc.hdf5").frame(1), ramp[1].transpose(0, 2, 1))
    pairs = np.arange(3 * 2 * 4 * 16 * 2).reshape(6, 1, 4, 16, 2)
    assert_array_equal(open_recording(data / "layouts/iq.urx").frame(2), pairs[2] @ [1, 1j])
