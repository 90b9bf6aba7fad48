import re
import runpy
from pathlib import Path

import numpy as np
import pytest

from io_formats import write_uff
from tests.cli.tutorial import follow
from tests.scenes import WIRES, assert_found, record

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_python_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_uff(record(), "scan.uff")
    np.save("channels.npy", record().frame(0)[0])
    names = {}
    for page in ("commands.md", "archive.md"):
        for example in re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.S):
            exec(example, names)
    assert_found(names["found"], WIRES, 1e-4)
    assert names["settings"]["window"]["depth"] == [5e-3, 28e-3]


def test_the_tutorial_prints_what_it_quotes(tmp_path, monkeypatch):
    """Decimals may differ in their digits, as they do from one processor to another."""
    monkeypatch.chdir(tmp_path)

    def plain(text):
        return " ".join(re.sub(r"-?\d+\.\d+", "#", text).split())

    for command, quoted, status, printed in follow():
        pattern = ".*".join(re.escape(plain(part)) for part in quoted.split("..."))
        assert re.search(pattern, plain(printed)), f"{command}\n{printed}"
        assert status == (2 if "error:" in quoted else 0), f"{command}\n{printed}"
    assert (tmp_path / "report" / "report.html").exists()


@pytest.fixture
def example(tmp_path, monkeypatch, capsys):
    """Run a script of examples/, and return the numbers on each line that it prints."""
    monkeypatch.chdir(tmp_path)

    def run(name):
        runpy.run_path(str(ROOT / "examples" / name))
        return [list(map(float, re.findall(r"-?\d+\.?\d*", line))) for line in capsys.readouterr().out.splitlines()]

    return run


def test_the_example_of_an_array_finds_its_three_wires(example):
    np.testing.assert_allclose(example("array_to_map.py")[1:], [(-4, 10), (3, 17), (0, 24)], atol=0.03)
    assert len(Path("map.csv").read_text().splitlines()) == 4


def test_the_example_of_the_paper_finds_its_four_pins(example):
    np.testing.assert_allclose([found for _, found in example("paper_line.py")], [32, 64, 96, 128], atol=0.03)
    assert Path("paper_line.png").exists()


def test_the_example_of_a_converter_errs_more_than_an_ideal_one_and_less_than_the_paper(example):
    ((ideal, _, few_bits, _, jittery),) = example("converter.py")
    assert ideal < min(few_bits, jittery) <= max(few_bits, jittery) < 0.1
    assert Path("converter.png").exists()


def test_the_example_of_blood_flow_measures_its_vessel(example):
    found, true = example("blood_flow.py")[-1]
    assert found == pytest.approx(true, rel=0.08) and Path("blood_flow.png").exists()


def test_the_example_of_a_sweep_ends_with_every_wire_and_no_other(example):
    assert [row[2:4] for row in example("sweep_samples.py")[-2:]] == [[6, 0], [6, 0]]


def test_the_example_of_tissue_loses_likeness_with_its_bytes(example):
    ratios, kilobytes, likeness = np.transpose(example("keep_image.py")[:3])
    np.testing.assert_allclose(ratios * kilobytes, ratios[0] * kilobytes[0], rtol=0.05)
    assert likeness[0] > 0.9 and (np.diff(likeness) < 0).all() and Path("tissue.fri.h5").exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []
