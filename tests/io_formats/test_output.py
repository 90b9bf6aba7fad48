import errno
import os
from contextlib import nullcontext
from pathlib import Path

import pytest

from io_formats import InputError
from io_formats.output import check_output, whole_file, write_csv, write_text


def test_a_full_disk_leaves_the_old_file_and_nothing_else(tmp_path):
    (tmp_path / "out").write_text("old")
    with pytest.raises(InputError, match="No space left"), whole_file(tmp_path / "out", overwrite=True) as partial:
        partial.write_text("half")
        raise OSError(errno.ENOSPC, "")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out", "old")]


def test_an_input_is_known_under_another_name(tmp_path):
    (tmp_path / "in").write_text("")
    (tmp_path / "out").hardlink_to(tmp_path / "in")
    with pytest.raises(InputError, match="is an input"):
        check_output(tmp_path / "out", [None, tmp_path / "in"])


def test_a_read_only_file_is_not_replaced(tmp_path):
    (tmp_path / "kept.csv").write_text("old")
    (tmp_path / "kept.csv").chmod(0o444)
    with pytest.raises(InputError, match="read-only"):
        write_csv(tmp_path / "kept.csv", "a", [[1]])
    assert (tmp_path / "kept.csv").read_text() == "old"


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="named pipes need POSIX")
def test_nor_is_a_pipe(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="a device or a pipe"):
        check_output(tmp_path / "pipe")


def test_text_stays_text_in_a_spreadsheet_and_numbers_stay_numbers(tmp_path):
    write_csv(tmp_path / "t.csv", "abc", [["=1+1", -2.5, float("nan")]])
    assert (tmp_path / "t.csv").read_text().splitlines() == ["a,b,c", "'=1+1,-2.5,"]


@pytest.mark.parametrize("refusals", [2, 99])
def test_a_file_that_windows_holds_open_is_waited_for_and_then_named(tmp_path, monkeypatch, refusals):
    tries, rename = iter(range(100)), Path.replace

    def replace(source, target):
        if next(tries) < refusals:
            raise PermissionError(13, "Access is denied")
        rename(source, target)

    (tmp_path / "a.csv").write_text("old")
    monkeypatch.setattr(Path, "replace", replace)
    monkeypatch.setattr("time.sleep", lambda _: None)
    with pytest.raises(InputError, match="open in another program") if refusals > 2 else nullcontext():
        write_text(tmp_path / "a.csv", "new", overwrite=True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old" if refusals > 2 else "new"]


@pytest.mark.parametrize(
    ("name", "content", "is_free"),
    [
        ("scan.csv", b"0.1,0.2\n0.3,0.4\n", False),
        ("truth.csv", b"frame,x_mm,z_mm\n0,1,2\n", False),
        ("map.csv", b"frame,x_mm,z_mm,amplitude_db,snr_db\n", True),
        ("scanner.dcm", bytes(128) + b"DICM of a scanner", False),
        ("ours.dcm", bytes(128) + b"DICM by usfri", True),
        ("picture.png", b"\x89PNG", True),
        ("empty.uff", b"", True),
    ],
)
def test_only_reports_are_replaced_unasked(tmp_path, name, content, is_free):
    (tmp_path / name).write_bytes(content)
    with nullcontext() if is_free else pytest.raises(InputError, match="--overwrite"):
        write_text(tmp_path / name, "new")
    assert (tmp_path / name).read_bytes() == (b"new" if is_free else content)
    write_text(tmp_path / name, "newer", overwrite=True)
    assert (tmp_path / name).read_text() == "newer"
