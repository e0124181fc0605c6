import csv
import json
import os
import pty
import shutil
import subprocess
import sys
import zipfile

import pytest

import acpgnn
from tests.helpers import COMMAND, ROOT, assert_same_model, python


def test_generate_convert_solve_check(cli, tmp_path):
    binary, text, out, trace = (tmp_path / name for name in ("m.npz", "m.lp", "m.sol", "t.csv"))
    assert cli("generate", "sc", "--size", 3000, "--seed", 4, "--out", binary).code == 0
    assert cli("convert", binary, text).code == 0
    assert_same_model(acpgnn.read(text), acpgnn.generate("sc", size=3000, seed=4))
    options = ("--config", "paper-small:sc", "--iterations", 3, "--json")
    solved = cli("solve", text, "--out", out, "--trace", trace, *options)
    assert solved.json.keys() >= {"status", "objective", "seconds", "read_seconds", "iterations"}
    assert (solved.code, solved.json["status"]) == (0, "feasible")
    assert "objective" in solved.err and "\x1b" not in solved.err
    assert cli("check", binary, out, "--json").json["objective"] == solved.json["objective"]
    rows = list(csv.DictReader(trace.read_text().splitlines()))
    assert [(row["k"], row["status"]) for row in rows] == [("10", "optimal")] * 3


def test_flags_take_precedence_over_a_config(cli, tmp_path):
    model, config, trace = tmp_path / "m.npz", tmp_path / "c.toml", tmp_path / "t.json"
    acpgnn.write(acpgnn.generate("is", size=500), model)
    text = 'k = 4\niterations = 1\nmethod = { partition = "variables", k_rule = "fixed" }'
    config.write_text(text, "utf-16")
    cli("solve", model, "--config", config, "--k", 9, "--trace", trace)
    assert [step["k"] for step in json.loads(trace.read_text())["steps"]] == [9]


def test_no_solution_exits_with_1(cli, tmp_path, mixed_file):
    (tmp_path / "m.lp").write_text("min\n x\nst\n x >= 2\n x <= 1\nend\n")
    solved = cli("solve", tmp_path / "m.lp", "--json", "--out", tmp_path / "x.sol")
    assert (solved.code, solved.json["status"], solved.json["objective"]) == (1, "infeasible", None)
    assert not (tmp_path / "x.sol").exists()
    (tmp_path / "x.sol").write_text("pick 1\n")
    assert cli("check", mixed_file, tmp_path / "x.sol").code == 1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("solve absent.mps", "no such file"),
        ("solve typo.toml", "must end in"),
        ("solve mixed.mps --out missing/x.sol", "cannot write"),
        ("solve mixed.mps --out .", "folder"),
        ("solve mixed.mps --out ./mixed.mps", "overwrite"),
        ("solve mixed.mps --trace link.mps", "overwrite"),
        ("convert mixed.mps link.mps", "overwrite"),
        ("solve mixed.mps --config typo.toml", "'time_limt'; did you mean 'time_limit'"),
        ("solve mixed.mps --plot run.gif", ".png, .pdf or .svg"),
        ("solve mixed.mps --plot a.png --out a.png", "overwrite"),
        ("solve mixed.mps --operator absent.py:Mine", "cannot load"),
        ("solve mixed.mps --workers 0", "workers"),
        ("solve mixed.mps --checkpoint typo.toml", "corrupt"),
        ("solve mixed.mps --device cuda:99", "not available"),
        ("generate tsp --out x.npz", "unknown family"),
        ("solve \x1b[2J.mps", "\\x1b[2J"),
    ],
)
def test_bad_input_exits_with_2_and_one_message(cli, mixed_file, monkeypatch, arguments, cause):
    monkeypatch.chdir(mixed_file.parent)
    mixed_file.with_name("typo.toml").write_text("time_limt = 3\n")
    mixed_file.with_name("link.mps").symlink_to(mixed_file)
    before = mixed_file.read_bytes()
    ended = cli(*arguments.split())
    (error,) = [line for line in ended.err.splitlines() if not line.startswith("read ")]
    assert (ended.code, ended.out) == (2, "") and cause in error
    assert mixed_file.read_bytes() == before


def test_progress_is_live_on_a_terminal(mixed_file):
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm"}
    subprocess.run([*COMMAND, "solve", mixed_file], stderr=theirs, env=environment, check=True)
    assert b"\x1b[2K" in os.read(ours, 65536)


def test_solve_logs_to_wandb(cli, mixed_file, wandb_runs):
    assert cli("solve", mixed_file, "--wandb", "--json").json["objective"] == 24.5
    (run,) = wandb_runs()
    assert (run.axes["objective"], run.history[-1]["objective"]) == ("seconds", 24.5)
    assert (run.config["solver"], run.summary["status"]) == ("highs", "optimal")
    assert (run.summary["stopped_by"], run.history[-1]["bound"]) == ("proof", pytest.approx(24.5))
    assert {"overview", "operators"} <= {key.partition(".")[0] for key in run.summary}


@pytest.mark.parametrize("broken", ["wandb.init", "wandb.sdk.wandb_run.Run.log"])
def test_a_wandb_failure_loses_nothing(cli, mixed_file, wandb_runs, monkeypatch, broken):
    monkeypatch.setattr("acpgnn.io.tracking.Tracker._unreachable", False)
    monkeypatch.setattr(broken, lambda *_, **__: 1 / 0)
    solved = cli("solve", mixed_file, "--wandb", "--json")
    assert (solved.code, solved.json["objective"]) == (0, 24.5) and "W&B" in solved.err


def test_the_command_imports_nothing_optional():
    heavy = {"torch", "wandb", "ray", "matplotlib", "highspy", "gurobipy"}
    assert python(f"import sys, acpgnn.cli; print({heavy} & set(sys.modules))").stdout == "set()\n"


def test_the_wheel_works_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path)
    # Reusing the compiled kernels saves a minute. Their cache goes by each source file's time.
    for source in (tmp_path / "acpgnn" / "kernels").rglob("*.py"):
        original = ROOT / source.relative_to(tmp_path)
        shutil.copystat(original, source)
        (source.parent / "__pycache__").mkdir(exist_ok=True)
        for cached in original.parent.glob(f"__pycache__/{source.stem}.*.nb?"):
            shutil.copy(cached, source.parent / "__pycache__")
    code = """
import acpgnn
from acpgnn.io.resources import DEFAULT_CHECKPOINT, find_config
print(DEFAULT_CHECKPOINT.exists(), find_config("smoke", "eval"))
print(acpgnn.solve(acpgnn.generate("is", size=50)).status)
"""
    ended = python(code, cwd=tmp_path)
    assert ended.stdout.startswith(f"True {tmp_path}"), ended.stderr
    assert ended.stdout.endswith("optimal\n")
