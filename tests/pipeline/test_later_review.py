import gc
import pickle
import weakref
from dataclasses import replace

import numpy as np
import pytest

import usfri
from tests.scenes import SPEED, record
from usfri.pipeline import later_review
from usfri.pipeline.settings import Settings
from usfri.pipeline.study import Study


def misdescribed(frames=1):
    """The samples of wires under a dead element, and a recording of them that states too high a sound speed."""
    true = record(frames=frames)
    samples = true.samples().copy()
    samples[:, :, 20] *= 0.03
    return samples, usfri.Recording.from_samples(samples, replace(true.acquisition, sound_speed=1.08 * SPEED))


@pytest.mark.parametrize("frames", [1, 4])
def test_a_later_review_finds_what_an_immediate_one_does_although_the_samples_are_gone(frames, tmp_path):
    samples, recording = misdescribed(frames)
    samples[2:3] = np.nan
    at_once = Study(recording).scan(Settings(samples=33)).in_memory()
    later = usfri.compress(recording, samples=33)
    samples[...] = 0
    assert {doubt.kind for doubt in later.doubts} == ({"timing", "frames"} if frames > 1 else {"timing"})
    assert (later.doubts, later.timing_error) == (at_once.doubts, at_once.timing_error)
    assert later.timing_error[0] == pytest.approx(1 / 1.08, abs=0.01)
    assert later.elements.dead == (20,)
    for name, scan in ("later", later), ("at-once", at_once):
        usfri.write_archive(scan, tmp_path / f"{name}.fri.h5")
    assert (tmp_path / "later.fri.h5").read_bytes() == (tmp_path / "at-once.fri.h5").read_bytes()


def test_the_samples_alone_cost_no_review(monkeypatch):
    reviews, diagnosed = [], later_review.diagnosed
    monkeypatch.setattr(later_review, "diagnosed", lambda *given: reviews.append(1) or diagnosed(*given))
    scan = usfri.compress(misdescribed()[1], samples=33)
    assert scan.frame().any() and not reviews
    assert pickle.loads(pickle.dumps(scan)).doubts == scan.doubts != ()
    assert reviews == [1]


def test_a_scan_keeps_neither_the_recording_nor_after_its_review_the_copied_frame(monkeypatch):
    copies, diagnosed = [], later_review.diagnosed

    def watched(recording, calibration):
        copies.append(weakref.ref(recording.read_frame(0)))
        return diagnosed(recording, calibration)

    monkeypatch.setattr(later_review, "diagnosed", watched)
    samples, recording = misdescribed()
    scan, original = usfri.compress(recording, samples=33), weakref.ref(samples)
    del samples, recording
    gc.collect()
    assert original() is None
    assert scan.doubts
    gc.collect()
    assert copies[0]() is None


def test_a_dropped_study_frees_its_samples_without_the_garbage_collector():
    samples, recording = misdescribed()
    study, original = Study(recording), weakref.ref(samples)
    study.scan(Settings(autofocus=True)).frame()
    gc.disable()
    try:
        del samples, recording, study
        assert original() is None
    finally:
        gc.enable()
