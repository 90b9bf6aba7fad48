import json

from markupsafe import escape

from usfri.evaluation.paper.report import run_experiment

# Verdicts that do not depend on the number of trials.
KNOWN = {
    "kernels": {"stops-other-harmonics": True, "printed-gain": False, "printed-hamming": False},
    "optimal-weights": {"theorem-2": True, "corollary-1": True},
    "five-gaussians": {"delays": True, "amplitudes": True},
    "noise": {"same-as-low-pass": True, "robust": True},
    "oversampling": {"improves": True},
    "finite": {"same-samples-r1": True, "same-samples-r2": True, "critical-100": True, "random-100": False},
    "rivals": {"all-stable-2": True, "lowest-5": True, "lowest-20": True, "b-spline-breaks-20": True},
    "bursts": {"exact": True, "quiet-needed": True},
    "ultrasound": {"paper-33-at-40-db": True, "paper-17-at-20-db": False, "envelope-17-at-20-db": True},
    "estimators": {"found-10-db": True},
}


def test_the_report_sets_every_claim_beside_its_verdict(usfri_command, tmp_path):
    status, said, _ = usfri_command("reproduce", "-o", tmp_path / "new folder", "--quick", "--seed", 3)
    assert status == 0
    results = json.loads((tmp_path / "new folder" / "results.json").read_text(encoding="utf-8"))
    page = (tmp_path / "new folder" / "report.html").read_text(encoding="utf-8")
    assert (results["version"], results["seed"], results["quick"]) == (1, 3, True)
    assert list(results["experiments"]) == list(KNOWN)
    assert page.count("data:image/png") == len(KNOWN)
    for name, experiment in results["experiments"].items():
        assert KNOWN[name].items() <= {claim["name"]: claim["holds"] for claim in experiment["claims"]}.items()
        for claim in experiment["claims"]:
            row = page.split(f"<td>{escape(claim['statement'])}</td>")[1].split("</tr>")[0]
            assert f">{claim['measured']:.3g}<" in row
            assert ("does not hold" not in row) == claim["holds"] == (claim["statement"] not in said)

    written = results["experiments"]["noise"]["data"]["delay_error"]
    assert run_experiment("noise", 3, quick=True).data["delay_error"] == written
    assert run_experiment("noise", 4, quick=True).data["delay_error"] != written


def test_a_file_is_refused_as_the_folder(usfri_command, tmp_path):
    (tmp_path / "notes").write_text("mine")
    status, _, complaint = usfri_command("reproduce", "-o", tmp_path / "notes")
    assert status == 2
    assert "Give a folder" in complaint
    assert (tmp_path / "notes").read_text() == "mine"
