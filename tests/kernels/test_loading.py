import os
import pkgutil
import shutil
import subprocess
import sys

import pytest

import acpgnn
from acpgnn import kernels
from acpgnn.kernels import loading
from acpgnn.kernels.compiled import Kernel, _without_reference_counts
from acpgnn.methods import resolve
from acpgnn.plans import kernels_of
from acpgnn.runtime.locks import private_folder
from tests.helpers import ROOT, python


def test_the_groups_hold_every_module_that_has_a_kernel():
    found = set()
    for info in pkgutil.walk_packages(kernels.__path__, "acpgnn.kernels."):
        values = vars(__import__(info.name, fromlist=["*"])).values()
        entries = (each for each in values if isinstance(each, Kernel) and not each.is_inner)
        found |= {each._function.__module__ for each in entries}
    assert found == {f"acpgnn.kernels.{name}" for name in loading.ALL + loading.BATCHES}


def relaxed(problem):
    sides = problem.row_lower, problem.row_upper
    return acpgnn.Problem(-problem.cost, problem.matrix, *sides, upper=problem.upper)


@pytest.mark.parametrize(
    ("method", "problem", "spared"),
    [
        ("solver", acpgnn.generate("is", size=50), "growth"),
        ("connected", acpgnn.generate("facility", size=1200), "propagation"),
        ("auto", relaxed(acpgnn.generate("is", size=3000)), "ejection_chains.search"),
        ("auto", acpgnn.generate("network", size=1200), "packing.sweeps"),
    ],
    ids=["solver", "blocks", "continuous", "mixed"],
)
def test_a_run_calls_only_what_was_ready_before_its_clock(method, problem, spared, monkeypatch):
    called, call = set(), Kernel.__call__

    def noting(kernel, *arguments):
        called.add(kernel._function.__module__.removeprefix("acpgnn.kernels."))
        return call(kernel, *arguments)

    monkeypatch.setattr(Kernel, "__call__", noting)
    ready = kernels_of(resolve(method), acpgnn.solve(problem, 1, method=method).overview)
    assert called and called <= set(ready) and spared not in ready


def test_importing_and_help_load_nothing_slow():
    code = """
import sys, acpgnn.cli
acpgnn.cli.run(["solve", "--help"])
print({"numba", "numpy", "scipy", "rich"} & set(sys.modules))
import acpgnn.solving, acpgnn.kernels.point as point
print(point.merge._dispatcher)
"""
    assert python(code).stdout.endswith("set()\nNone\n")


def test_two_first_runs_at_once_from_an_install_with_no_place_for_a_cache(tmp_path):
    """Files stand where the cache folders would, which stops root too."""
    package = tmp_path / "acpgnn"
    shutil.copytree(ROOT / "acpgnn", package, ignore=shutil.ignore_patterns("__pycache__"))
    for blocked in (package / "kernels" / "__pycache__", tmp_path / "home"):
        blocked.touch()
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA", "XDG"))}
    environment |= {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path)}
    code = """
import acpgnn
result = acpgnn.solve(acpgnn.Problem([-1], upper=2, integrality=1), 2, method="solver")
print(result.objective)
"""
    options = {"cwd": tmp_path, "env": environment, "text": True, "stderr": subprocess.PIPE}
    command = [sys.executable, "-c", code]
    runs = [subprocess.Popen(command, stdout=subprocess.PIPE, **options) for _ in range(2)]
    answers, notices = zip(*(run.communicate(timeout=200) for run in runs), strict=True)
    assert answers == ("-2.0\n",) * 2, notices
    assert "compiling 2 of" in "".join(notices)
    cached = {path.name.partition(".")[0] for path in tmp_path.glob("acpgnn-kernels-*/*/*.nbi")}
    assert cached == set(loading.POINTS)


def test_a_cache_that_others_could_write_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    private_folder("kernels").chmod(0o777)
    with pytest.raises(PermissionError):
        private_folder("kernels")


def test_a_changed_helper_is_compiled_afresh(tmp_path):
    """`snap` is inlined into a kernel of another file."""
    shutil.copytree(ROOT / "acpgnn", tmp_path / "acpgnn", ignore=shutil.ignore_patterns("__pyc*"))
    code = """
from acpgnn import Problem
from acpgnn.kernels import model, point
print(point.point_at(model.build_model(Problem([1], [[1]], upper=9, integrality=1)), [1.2]).x[0])
"""
    environment = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA")}
    before = python(code, cwd=tmp_path, env=environment)
    helper = tmp_path / "acpgnn" / "kernels" / "model.py"
    helper.write_text(helper.read_text().replace("np.rint(value)", "np.ceil(value)"))
    assert (before.stdout, python(code, cwd=tmp_path, env=environment).stdout) == ("1.0\n", "2.0\n")
    assert len(list(tmp_path.rglob("point._initialise*.nbi"))) == 1


def test_a_numba_without_the_private_option_gets_a_warning(monkeypatch, caplog):
    monkeypatch.setattr("numba.core.cpu.CPUTargetOptions", object)
    assert _without_reference_counts.__wrapped__() == {} and "slower" in caplog.text


USE_A_KERNEL = """
from acpgnn import Problem
from acpgnn.kernels import model
found = model.locks(model.build_model(Problem([1], [[1]], row_upper=9)))
print(found[0], len(model.locks._dispatcher.stats.cache_hits))
"""


def test_a_damaged_cache_is_compiled_again(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert python(USE_A_KERNEL, env=environment).stdout == "1 0\n"
    for suffix, keep in (("nbc", 0), ("nbi", 0.5), ("nbc", 0.5)):
        (file,) = tmp_path.rglob(f"*.{suffix}")
        file.write_bytes(file.read_bytes()[: int(keep * file.stat().st_size)])
        assert python(USE_A_KERNEL, env=environment).stdout == "1 0\n"
    assert python(USE_A_KERNEL, env=environment).stdout == "1 1\n"


def test_a_cache_that_cannot_be_written_is_done_without(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")  # Python would leave truncated files
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    ended = python(limit + USE_A_KERNEL, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)})
    assert ended.stdout == "1 0\n" and "cannot be kept for the next run" in ended.stderr
