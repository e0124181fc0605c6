"""A results folder beside a user's own files, with damaged runs, and with a run that hangs."""

import json
import shutil

import pytest

import acpgnn
from acpgnn.evaluation.metrics import mipfeas_integral
from acpgnn.io.own_files import LIST_FILE, OwnFiles
from acpgnn.learning.training.curves import Curves
from tests.helpers import DATA

CONFIG = {
    "methods": [{"name": "acp", "method": "acp", "iterations": 1}],
    "instances": [{"family": "is", "size": 50}],
}
OWN = "A section of my paper.\n"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(DATA / "results-v1", tmp_path / "results")


@pytest.mark.parametrize("name", ["families.tex", "summary.md", "experiment.json", "plots/gap.pdf"])
def test_an_experiment_stops_at_a_users_file_before_it_runs(tmp_path, name):
    (tmp_path / "plots").mkdir()
    (tmp_path / name).write_text(OWN)
    with pytest.raises(acpgnn.InputError, match=name):
        acpgnn.evaluate(CONFIG, tmp_path, verbose=False)
    assert (tmp_path / name).read_text() == OWN and not list(tmp_path.glob("runs/*"))


@pytest.mark.parametrize("has_list", [True, False])
def test_a_report_replaces_only_what_it_wrote(cli, folder, has_list):
    def report():
        if not has_list:
            (folder / LIST_FILE).unlink(missing_ok=True)
        return cli("report", folder)

    (folder / "families.tex").write_text(OWN)  # this report has no such table
    assert [report().code, report().code] == [0, 0]
    assert (folder / "families.tex").read_text() == OWN
    assert b"/Type3" not in (folder / "plots" / "gap.pdf").read_bytes()
    edited = (folder / "summary.md").read_text() + OWN
    (folder / "summary.md").write_text(edited)
    assert "summary.md" in report().err and (folder / "summary.md").read_text() == edited


def test_the_list_of_files_v1(tmp_path):
    folder = shutil.copytree(DATA / "files-v1", tmp_path / "files")
    OwnFiles(folder).write({"summary.md": b"new"})
    assert (folder / "summary.md").read_text() == "new"


@pytest.mark.parametrize("name", ["metrics.csv", "curves.png"])
def test_training_stops_at_a_users_file(tmp_path, name):
    (tmp_path / name).write_text(OWN)
    with pytest.raises(acpgnn.InputError, match=name):
        Curves(tmp_path)


@pytest.mark.parametrize(
    "change",
    [
        {"settings": {}},
        {"settings": {"method": "acp", "time_limit": 0}},
        {"trace": {"time": [1, 2], "k": [1]}},
        {"trace": {"time": ["soon"]}},
        {"solver": "other"},
        {"operators": [{"error": "lost its name"}]},
        {"source": {"family": 3}},
        {"objective": float("nan")},
    ],
)
def test_a_damaged_run_is_named(cli, folder, change):
    file = min(folder.glob("runs/*.json"))
    file.write_text(json.dumps(json.loads(file.read_text()) | change))
    ended = cli("report", folder)
    assert ended.code == 2 and file.name in ended.err


def test_a_finished_run_is_repeated_for_its_solution(tmp_path, monkeypatch):
    monkeypatch.setattr("acpgnn.evaluating.write_report", lambda *_: None)
    acpgnn.evaluate(CONFIG, tmp_path, verbose=False)
    (run,) = acpgnn.evaluate(CONFIG, tmp_path, keep_solutions=True, verbose=False).runs
    (file,) = tmp_path.glob("runs/*.sol")
    problem = acpgnn.generate("is", size=50)
    assert problem.objective(acpgnn.read_solution(problem, file)) == run["objective"]


def test_a_run_that_hangs_is_stopped(tmp_path, monkeypatch, in_new_processes):
    in_new_processes("import acpgnn.evaluation.measure as m; m._GRACE_SECONDS = 0")
    monkeypatch.setattr("acpgnn.evaluating.write_report", lambda *_: None)
    (tmp_path / "hang.py").write_text(
        "import time\nclass Hang:\n    def first_solution(self, state): time.sleep(9999)\n"
    )
    method = {"name": "hang", "start": f"{tmp_path}/hang.py:Hang"}
    config = CONFIG | {"time_limit": 2, "methods": [method]}
    (run,) = acpgnn.evaluate(config, tmp_path / "out", verbose=False).runs
    assert run["error"].startswith("stopped after")


@pytest.mark.parametrize(
    ("value", "best", "gap"), [(0.0536, 0.0268, 0.0268), (0.25, 0, 0.25), (30, 20, 1 / 3)]
)
def test_the_mipfeas_gap_divides_by_at_least_one(value, best, gap):
    assert mipfeas_integral([(3.0, value)], best, 30.0) == pytest.approx(0.2 + 0.9 * gap)
