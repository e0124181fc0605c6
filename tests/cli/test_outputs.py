"""What `--out` and `--trace` may replace, and W&B on a bad day."""

import gzip
import shutil
import socket
import subprocess
import sys
import threading

import pytest

import acpgnn
from acpgnn.io.tracking import Tracker
from tests.helpers import DATA, mixed_problem


@pytest.mark.parametrize("flag", ["--out", "--trace"])
@pytest.mark.parametrize("renamed", [False, True])
@pytest.mark.parametrize(
    "source",
    [
        "faults/two_rhs_sets.mps",
        "faults/diff_1e6.lp",
        "model-v1.npz",
        "policy-v1.safetensors",
        "solve-v1.toml",
    ],
)
def test_a_model_checkpoint_or_config_is_not_replaced(cli, mixed_file, source, renamed, flag):
    target = mixed_file.with_name("other.sol" if renamed else (DATA / source).name)
    shutil.copy(DATA / source, target)
    ended = cli("solve", mixed_file, flag, target)
    assert ended.code == 2 and "would overwrite a" in ended.err
    assert target.read_bytes() == (DATA / source).read_bytes()


def test_a_compressed_model_is_not_replaced(cli, mixed_file):
    target = mixed_file.with_name("b.gz")
    target.write_bytes(gzip.compress(mixed_file.read_bytes()))
    assert "would overwrite a model" in cli("solve", mixed_file, "--out", target).err


@pytest.mark.parametrize("content", ["", "=obj= 99\nother 1\n", "pick 99\n"])
def test_any_solution_is_replaced(cli, mixed_file, content):
    out = mixed_file.with_name("x.sol")
    out.write_text(content)
    options = ("--start", DATA / "solution.sol", "--iterations", 0)
    assert cli("solve", mixed_file, "--out", out, *options).code == 0
    assert cli("check", mixed_file, out).code == 0


COMMANDS = {
    "solution": lambda model, path: ("solve", model, "--out", path),
    "trace": lambda model, path: ("solve", model, "--trace", path),
    "plot": lambda model, path: ("solve", model, "--plot", path),
    "convert": lambda model, path: ("convert", model, path),
    "generate": lambda _, path: ("generate", "is", "--size", 20, "--out", path),
}


@pytest.mark.parametrize(
    ("command", "name", "content"),
    [
        ("solution", "notes.txt", b"Chapter 1\n"),
        ("solution", "best.solu", b"=opt= mixed 24.5\n"),
        ("solution", "old.csv", b"iteration,time,objective,k,block_size\n"),
        ("trace", "best.sol", b"=obj= 1\nc0 1\n"),
        ("trace", "best.csv", b"name,best_known\nm,1\n"),
        ("plot", "paper.pdf", b"%PDF-1.5\n/Producer (Matplotlib)"),
        ("convert", "notes.lp", b"Maximise the profit, they said.\n"),
        ("generate", "labels.npz", (DATA / "labels-v1.npz").read_bytes()),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_of_another_kind_is_not_replaced(cli, mixed_file, command, name, content):
    (path := mixed_file.with_name(name)).write_bytes(content)
    ended = cli(*COMMANDS[command](mixed_file, path))
    assert (ended.code, path.read_bytes()) == (2, content) and "would overwrite" in ended.err


@pytest.mark.parametrize(
    ("command", "name"),
    [
        *(("trace", name) for name in ("t.csv", "t.json")),
        *(("plot", name) for name in ("p.png", "p.pdf", "p.svg")),
        *(("convert", name) for name in ("m.lp", "m.mps.gz", "m.npz")),
    ],
)
def test_an_output_replaces_its_own_kind(cli, mixed_file, command, name):
    arguments = COMMANDS[command](mixed_file, mixed_file.with_name(name))
    assert [cli(*arguments).code, cli(*arguments).code] == [0, 0]


def test_a_better_solution_in_the_file_stays_until_the_run_beats_it(cli, tmp_path):
    problem, model, out = acpgnn.generate("is", size=2000), tmp_path / "m.npz", tmp_path / "m.sol"
    acpgnn.write(problem, model)

    def run(iterations):
        options = ("--method", "acp", "--iterations", iterations, "--k", 20, "--json")
        ended = cli("solve", model, "--out", out, *options)
        return ended, acpgnn.check(problem, acpgnn.read_solution(problem, out)).objective

    good, _ = run(3)
    poor, kept = run(0)
    assert (
        poor.json["objective"] < kept == good.json["objective"] and "keeps its earlier" in poor.err
    )
    better, kept = run(6)
    assert good.json["objective"] < kept == better.json["objective"]


def test_the_solution_in_the_file_refutes_a_false_proof(cli, mixed_file, monkeypatch):
    out = mixed_file.with_name("x.sol")
    acpgnn.write_solution(mixed_problem(), [0, 1, 0, 0, 2], out)
    false = acpgnn.Result("infeasible", None, None, None, 0.0, (), ())
    monkeypatch.setattr("acpgnn.solving.run", lambda *_: false)
    printed = cli("solve", mixed_file, "--out", out, "--json").json
    assert printed["status"] == "unknown" and "refutes" in printed["reason"]


@pytest.fixture
def hang(monkeypatch):
    """A call that ends only with the test."""
    released = threading.Event()
    monkeypatch.setattr(Tracker, "_unreachable", False)
    yield lambda *_, **__: released.wait(120)
    released.set()


def test_a_hanging_finish_comes_after_the_result(cli, mixed_file, wandb_runs, monkeypatch, hang):
    out, written = mixed_file.with_name("x.sol"), []
    monkeypatch.setattr("acpgnn.io.tracking._FINISH_SECONDS", 0.2)
    monkeypatch.setattr(
        "wandb.sdk.wandb_run.Run.finish", lambda *_, **__: [written.append(out.exists()), hang()]
    )
    ended = cli("solve", mixed_file, "--wandb", "--json", "--out", out)
    assert (ended.code, ended.json["objective"], written) == (0, 24.5, [True])
    assert "W&B did not finish" in ended.err


def test_a_hanging_login_is_given_up(wandb_runs, monkeypatch, hang, caplog):
    monkeypatch.setattr("acpgnn.io.tracking._CONNECT_SECONDS", 0.1)
    monkeypatch.setattr("acpgnn.io.tracking._GRACE_SECONDS", 0.1)
    monkeypatch.setattr("wandb.init", hang)
    with Tracker(True, "solve", "name", "group", {}) as run:
        run.log({"a": 1})
    assert "going on without it" in caplog.text


def test_a_run_that_failed_is_closed_and_the_next_is_its_own(wandb_runs):
    import wandb

    with Tracker(True, "eval", "first", "group", {"number": 1}) as run:
        run.log({1.5: object()})
        assert run._broken
    assert not wandb.setup().most_recent_active_run
    Tracker(True, "eval", "never finished", "group", {"number": 2})
    with Tracker(True, "eval", "third", "group", {"number": 3}) as run:
        run.log({"a": 1})
    logged = {run.config["number"]: len(run.history) for run in wandb_runs()}
    assert logged == {1: 0, 2: 0, 3: 1}


def test_under_a_sweeps_agent_an_experiments_runs_keep_their_own_ids(wandb_runs, monkeypatch):
    monkeypatch.setenv("WANDB_SWEEP_ID", "sweep")
    monkeypatch.setenv("WANDB_RUN_ID", "arm")
    for part in ("first", "second", ""):
        with Tracker(True, "eval", "name", "group", {}, part=part):
            pass
    ids = {run.name: run.id for run in wandb_runs()}
    assert len(set(ids.values())) == 3 and ids["name"] == "arm"


def test_a_server_that_never_answers_ends_nothing(mixed_file, wandb_runs, monkeypatch):
    code = "import acpgnn.cli, acpgnn.io.tracking as t; t._CONNECT_SECONDS = 1; acpgnn.cli.main()"
    with socket.create_server(("127.0.0.1", 0)) as silent:
        monkeypatch.setenv("WANDB_BASE_URL", f"http://127.0.0.1:{silent.getsockname()[1]}")
        monkeypatch.setenv("WANDB_API_KEY", "0" * 40)
        monkeypatch.setenv("WANDB_MODE", "online")
        command = [sys.executable, "-c", code, "solve", mixed_file, "--wandb"]
        ended = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (ended.returncode, ended.stdout[:7]) == (0, "optimal")
    assert "W&B did not start" in ended.stderr
