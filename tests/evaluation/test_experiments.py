import os
import re
import subprocess

import pytest

import acpgnn
from acpgnn.evaluation.config import load_config
from acpgnn.evaluation.plan import RunFilter, expand
from acpgnn.evaluation.store import load_results
from acpgnn.io.resources import CONFIGS
from acpgnn.runtime.dispatch import dispatch
from acpgnn.runtime.isolation import ProcessCall
from tests.helpers import COMMAND, DATA, mixed_problem
from tests.wandb_files import assert_panels_are_logged

OWN_PART = """
class Halves:
    def split(self, state, k):
        return [range(2), range(2, 5)]
"""


@pytest.fixture
def config(tmp_path):
    (tmp_path / "models").mkdir()
    acpgnn.write(mixed_problem(), tmp_path / "models" / "mixed.lp.gz")
    (tmp_path / "own.py").write_text(OWN_PART)
    (tmp_path / "best.solu").write_text("=opt= mixed 25\n=inf= other\n")
    (tmp_path / "mine.toml").write_text(
        """
time_limit = 20
instances = [{ path = "models", best_known = "best.solu" }]
methods = ["solver", { name = "halves", partition = "own.py:Halves", iterations = 2 }]
"""
    )
    return tmp_path / "mine.toml"


def test_runs_are_saved_resumed_and_never_confused(cli, config, tmp_path):
    out = tmp_path / "out"
    assert cli("eval", config, "--out", out, "--keep-solutions").code == 0
    results = load_results(out)
    alone, halves = results.records
    assert (alone.status, alone.objective, alone.feasible) == ("optimal", 24.5, True)
    assert alone.peak_bytes > 0 and alone.versions["highspy"] and alone.hardware["cores"]
    assert set(halves.trace["block_size"]) <= {2, 3} and len(halves.trace["k"]) == 2
    assert results.manifest.best_known == {"mixed": 25}
    assert alone.overview["variables"] == 5 and alone.operators and not alone.flags
    assert len(list(out.glob("runs/*.sol"))) == 2

    def to_do(*flags):
        return cli("eval", config, "--out", out, "--dry-run", *flags).out.splitlines()[-1][:6]

    assert (to_do(), to_do("--time-factor", 2), to_do("--seeds", "0,1")) == (
        "0 of 2",
        "2 of 2",
        "2 of 4",
    )
    (tmp_path / "own.py").write_text(OWN_PART + "# changed\n")
    assert to_do() == "1 of 2"
    acpgnn.write(acpgnn.generate("is", size=20), tmp_path / "models" / "mixed.lp.gz")
    assert to_do() == "2 of 2"


def test_a_failed_run_stops_nothing(cli, config, tmp_path):
    (tmp_path / "models" / "bad.mps").write_text("ROWS\n")
    ended = cli("eval", config, "--out", tmp_path / "out", "--methods", "solver")
    bad, good = load_results(tmp_path / "out").records
    assert (ended.code, bad.status, good.status) == (0, "failed", "optimal")
    assert "truncated" in bad.error and "failed" in ended.out


def where_and_when(arguments):
    import time

    began = time.time()
    time.sleep(0.5)
    return {"cores": sorted(os.sched_getaffinity(0)), "began": began, "ended": time.time()}


def test_runs_never_share_cores():
    calls = [ProcessCall("tests.evaluation.test_experiments:where_and_when", {})] * 3
    runs = [reply.value for _, reply in dispatch(calls, None)]
    assert [len(run["cores"]) for run in runs] == [1, 1, 1]
    for number, first in enumerate(runs):
        for second in runs[:number]:
            overlap = max(first["began"], second["began"]) < min(first["ended"], second["ended"])
            assert not overlap or first["cores"] != second["cores"]


def test_peers(cli, tmp_path):
    text = 'time_limit = 1\nmethods = ["solver", "cp-sat", "local-mip", "balans"]\n'
    (tmp_path / "c.toml").write_text(text + 'instances = [{ family = "is", size = 20 }]')
    cli("eval", tmp_path / "c.toml", "--out", tmp_path / "out")
    alone, *peers = load_results(tmp_path / "out").records
    for peer in peers:
        assert peer.objective == pytest.approx(alone.objective), peer.error
        assert peer.history[-1][1] == peer.objective
        assert not peer.warnings


def test_the_miplib_experiment_reads_the_solution_file_beside_the_models(cli, tmp_path):
    acpgnn.write(acpgnn.generate("mvc", size=20), tmp_path / "cover.mps.gz")
    (tmp_path / "miplib2017-v36.solu").write_text("=opt= cover 1.5\n=inf= other\n")
    flags = ["--models", tmp_path, "--out", tmp_path / "out", "--methods", "highs"]
    assert cli("eval", "miplib", *flags).code == 0
    assert load_results(tmp_path / "out").manifest.best_known == {"cover": 1.5}
    (tmp_path / "older.solu").write_text("=best= cover 2\n")
    assert "several .solu files" in cli("eval", "miplib", *flags).err


def test_eval_and_collection_on_a_local_ray(config, tmp_path):
    for arguments in (["eval", config], ["train", DATA / "train-v1.toml", "--collect-only"]):
        command = [*COMMAND, *arguments, "--ray", "--out", tmp_path / "out"]
        ended = subprocess.run(command, capture_output=True, text=True, timeout=240)
        assert ended.returncode == 0, ended.stderr
    assert [record.feasible for record in load_results(tmp_path / "out").records] == [True, True]
    assert len(list(tmp_path.glob("out/dataset/*.npz"))) == 8


def test_wandb_gets_a_run_each_and_a_comparison(cli, config, tmp_path, wandb_runs, monkeypatch):
    monkeypatch.setenv("WANDB_NAME", "trial")
    cli("eval", config, "--out", tmp_path / "out", "--wandb")
    *runs, summary = sorted(wandb_runs(), key=lambda run: run.job_type)
    assert [(run.group, run.axes["objective"]) for run in runs] == [("mine", "seconds")] * 2
    assert {run.config["method"] for run in runs} == {"solver", "halves"}
    assert summary.name == "trial summary" and runs[0].name.startswith("trial mixed ")
    alone = next(run for run in runs if run.config["method"] == "solver")
    assert alone.summary["primal_gap"] == pytest.approx(0.02) and alone.summary["primal_integral"]
    logged = {key.split(".")[0] for row in summary.history for key in row}
    assert logged >= {"objectives", "summary", "runs", "convergence_1_table"}
    assert_panels_are_logged(1, [*runs, summary])


def test_the_papers_parameters_reach_the_runs():
    run_filter = RunFilter(["maxcut"], ["acp"], ["highs", "gurobi"], [3])
    _, runs = expand(load_config("paper-large"), run_filter)
    keys = ("time_limit", "k", "epsilon", "patience", "step_fraction", "seed")
    assert [[run.settings[key] for key in keys] for run in runs] == [
        [1800, 15, 0.1, 3, 0.1, 3],
        [1800, 10, 0.1, 2, 0.3, 3],
    ]


@pytest.mark.parametrize("path", sorted((CONFIGS / "eval").iterdir()), ids=lambda path: path.stem)
def test_shipped_configs_expand(cli, mixed_file, path):
    models = ("--models", mixed_file.parent) if "path =" in path.read_text() else ()
    if "runs/" in "".join(
        re.findall(r"checkpoint = .*", path.read_text())
    ):  # one that the user trains first
        models += ("--methods", "auto-no-gnn,shipped")
    assert "runs to do" in cli("eval", path.stem, "--dry-run", *models).out


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("time_limit", "timelimit", "did you mean 'time_limit'"),
        ("iterations", "iteration", "did you mean 'iterations'"),
        ('"solver"', '"solvr"', "unknown method"),
        ('"own.py:Halves"', '"conected"', "unknown partition"),
        ('"models"', '"absent"', "no file or folder"),
    ],
)
def test_bad_configs_are_refused_before_any_run(cli, config, tmp_path, old, new, cause):
    config.write_text(config.read_text().replace(old, new))
    ended = cli("eval", config, "--out", tmp_path / "out")
    assert ended.code == 2 and cause in ended.err and not (tmp_path / "out").exists()


def test_a_failed_operator_and_a_missing_network_are_reported(cli, tmp_path, lenient):
    (tmp_path / "own.py").write_text(
        "class Broken:\n    def split(self, state, k):\n        1 / 0\n"
    )
    (tmp_path / "c.toml").write_text(
        'time_limit = 1\ninstances = [{ family = "auction", size = 20000 }]\n'
        'methods = [{ name = "mine", method = "auto", operators = ["own.py:Broken"] }]\n'
    )
    ended = cli("eval", tmp_path / "c.toml", "--out", tmp_path / "out")
    (run,) = load_results(tmp_path / "out").records
    assert run.flags == ["operator failed", "no GNN"] and "ZeroDivisionError" in run.warnings[0]
    assert "1 operator failed" in ended.out and "ZeroDivisionError" in ended.err


def test_a_test_set_from_a_generator_in_two_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own").mkdir()
    (tmp_path / "own/sizes.py").write_text("EXTRA = 0\n")
    (tmp_path / "own/made.py").write_text(
        "import acpgnn, sizes\n"
        "def cover(rng, size):\n"
        "    return acpgnn.generate('is', size=size + sizes.EXTRA, seed=int(rng.integers(99)))\n"
    )
    config = {"methods": ["solver"], "instances": [{"family": "own/made.py:cover", "size": 20}]}
    ended = acpgnn.evaluate(config, "out", overrides={"instances.count": 3})
    assert [run["instance"] for run in ended.runs] == ["cover-20", "cover-20-1", "cover-20-2"]
    objectives = {run["objective"] for run in ended.runs}
    (family,) = ended.families
    assert len(objectives) == 3 and family["objective"] == pytest.approx(sum(objectives) / 3)
    assert ended.report.exists()
    (tmp_path / "own/sizes.py").write_text("EXTRA = 10\n")
    (changed,) = acpgnn.evaluate(config, "out").runs
    assert changed["objective"] not in objectives


@pytest.mark.parametrize(
    ("assignment", "limits", "ks"),
    [
        ("time_limit=3", [3, 3], [None, None]),
        ("methods.k=5", [20, 20], [5, 5]),
        ("methods.halves.k = 5", [20, 20], [None, 5]),
        ("methods.0.k=5", [20, 20], [5, None]),
    ],
)
def test_a_key_is_set(config, assignment, limits, ks):
    _, runs = expand(load_config(config, None, [assignment]), RunFilter())
    assert [run.settings["time_limit"] for run in runs] == limits
    assert [run.settings.get("k") for run in runs] == ks


def test_a_set_path_starts_from_the_working_folder(config, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path / "models")
    changed = load_config(config, None, ["instances.path=mixed.lp.gz"])
    assert changed.instances[0].path == tmp_path / "models" / "mixed.lp.gz"


@pytest.mark.parametrize(
    ("assignment", "cause"),
    [
        ("time_limit", "key=value"),
        ("timelimit=3", "did you mean 'time_limit'"),
        ("time_limit.x=3", "no table"),
        ("methods.2.k=3", "0 to 1"),
        ("instances.count=2", "count is for a family"),
        ('instances=[{family="own.py:Halves"}]', "takes a numpy generator"),
        ('instances=[{family="own.py:absent"}]', "cannot load"),
    ],
)
def test_a_bad_assignment_is_refused(cli, config, tmp_path, monkeypatch, assignment, cause):
    monkeypatch.chdir(tmp_path)
    ended = cli("eval", config, "--dry-run", "--set", assignment)
    assert ended.code == 2 and cause in ended.err
