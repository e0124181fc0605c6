import json
import os
from dataclasses import dataclass

import pytest
from hypothesis import settings

import acpgnn
from acpgnn.cli import run
from acpgnn.runtime.lifetime import SINGLE_THREADED
from acpgnn.search.scheduling.failures import STRICT_VARIABLE
from acpgnn.solvers import in_callers_thread
from tests.helpers import mixed_problem

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")
os.environ[STRICT_VARIABLE] = "1"  # `auto` would go on without an operator that has a bug
# Test processes run side by side, where torch's threads would only wait for each other.
os.environ |= SINGLE_THREADED


@dataclass
class Ended:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture(scope="module", autouse=True)
def own_highs_scheduler():
    """Some tests run highspy itself, whose threads would refuse the next file's solves."""
    with in_callers_thread():
        yield


@pytest.fixture(scope="session", autouse=True)
def brief_held_out_searches():
    """At their full length they would take most of the time of each small training run."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("acpgnn.learning.training.held_out._LONGEST", 0.2)
        yield


@pytest.fixture
def cli(capsys):
    def invoke(*arguments):
        capsys.readouterr()
        code = run([str(argument) for argument in arguments])
        return Ended(code, *capsys.readouterr())

    return invoke


@pytest.fixture
def mixed_file(tmp_path):
    acpgnn.write(mixed_problem(), tmp_path / "mixed.mps")
    return tmp_path / "mixed.mps"


@pytest.fixture
def wandb_runs(tmp_path, monkeypatch):
    """Real wandb, offline. Calling the fixture reads back what each run recorded."""
    import wandb

    from tests.wandb_files import read_run

    folder = tmp_path / "tracking"
    folder.mkdir()
    monkeypatch.setenv("WANDB_MODE", "offline")
    monkeypatch.setenv("WANDB_ERROR_REPORTING", "false")
    for name in ("DIR", "CACHE_DIR", "CONFIG_DIR", "DATA_DIR"):
        monkeypatch.setenv(f"WANDB_{name}", str(folder))

    def read_all():
        wandb.teardown()  # its service may still be writing after a run's finish()
        return [read_run(path) for path in sorted(folder.glob("wandb/offline-*/*.wandb"))]

    yield read_all
    wandb.teardown()


@pytest.fixture
def in_new_processes(tmp_path, monkeypatch):
    """Calling the fixture has each worker or command that starts later run some code first."""

    def inject(code):
        (tmp_path / "injected").mkdir()
        (tmp_path / "injected" / "sitecustomize.py").write_text(code)
        monkeypatch.setenv("PYTHONPATH", str(tmp_path / "injected"), prepend=os.pathsep)

    return inject


@pytest.fixture
def lenient(monkeypatch):
    """As users run it: a bug in one of `auto`'s operators does not end the search."""
    monkeypatch.delenv(STRICT_VARIABLE)


@pytest.fixture
def floats_only(monkeypatch):
    """Small models get what larger ones do, which exact arithmetic is too slow for."""
    for limit in ("_EXACT_FIRST_ENTRIES", "_EXACT_ENTRIES"):
        monkeypatch.setattr(f"acpgnn.search.operators.verifier.{limit}", 0)


@pytest.fixture
def presolving(monkeypatch):
    """Small models are presolved as larger ones are."""
    for module in ("table", "factory"):
        monkeypatch.setattr(f"acpgnn.auto.{module}.OUTRIGHT_NONZEROS", 0)
