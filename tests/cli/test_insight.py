"""The header, the closing table, the plot, and stopping rules and operators as flags and keys."""

from itertools import takewhile

import pytest

import acpgnn
from acpgnn import instances, methods, names, solvers
from tests.helpers import ROOT, market_split


def test_the_log_and_the_json_tell_the_same(cli, mixed_file):
    ended = cli("solve", mixed_file, "--json", "--workers", 1)
    assert "5 variables (1 binary, 1 integer, 3 continuous" in ended.err
    assert "cores 1, solver highs, device cpu" in ended.err
    overview, lines = ended.json["overview"], ended.err.splitlines()
    assert overview["why_no_gnn"] in ended.err and overview["presolve"] in ended.err
    table = [line.split() for line in takewhile(bool, lines[lines.index("") + 2 : -1])]
    rows = ended.json["operators"]
    assert rows and [(row[0], int(row[2])) for row in table] == [
        (r["name"], r["calls"]) for r in rows
    ]
    assert ended.json["stopped_by"] == "proof"


def test_quiet_leaves_only_the_result(cli, mixed_file):
    ended = cli("solve", mixed_file, "--quiet")
    assert ended.err == "" and ended.out.startswith("optimal, objective 24.5")


def test_rules_and_operators_in_a_config_and_as_flags(cli, tmp_path):
    model, config, example = tmp_path / "m.npz", tmp_path / "c.toml", ROOT / "examples"
    acpgnn.write(acpgnn.generate("is", size=3000), model)
    (tmp_path / "mine.py").write_text((example / "own_operator.py").read_text())
    config.write_text('target = 1e9\ngap = 0.5\nstall = 50\noperators = ["mine.py:Window"]\n')
    ended = cli("solve", model, "--config", config, "--json")
    assert ended.json["stopped_by"] == "gap" and "\nWindow " in ended.err
    own = tmp_path / "mine.py:Swap"
    ended = cli("solve", model, "--config", config, "--gap", 0.4, "--operator", own)
    assert ended.code == 0 and "stopped at the gap" in ended.out
    assert "\nSwap " in ended.err and "Window" not in ended.err
    assert "at the target" in cli("solve", model, "--target", 1).out


def test_a_plot_shows_objective_bound_and_k(cli, tmp_path, mixed_file):
    result = acpgnn.solve(acpgnn.generate("is", size=500), method="acp", k=3, iterations=3)
    above, below = acpgnn.plot(result, tmp_path / "run.svg").axes
    assert above.lines[0].get_ydata()[-1] == pytest.approx(result.objective)
    assert list(below.lines[0].get_ydata()) == [step.k for step in result.trace]
    above, _ = acpgnn.plot(acpgnn.solve(mixed_file)).axes
    assert above.lines[1].get_label() == "bound"
    acpgnn.write(market_split()[0], tmp_path / "hard.npz")
    cli("solve", tmp_path / "hard.npz", "--time-limit", 0.1, "--plot", tmp_path / "none.png")
    assert (tmp_path / "none.png").read_bytes().startswith(b"\x89PNG")


def test_help_lists_the_names_that_exist():
    assert tuple(instances._FAMILIES) == names.FAMILIES
    assert {*methods.PRESETS, *names.AUTO_METHODS, *names.BASELINES, "solver", "priced"} == set(
        names.METHOD_NAMES
    )
    assert set(solvers._SOLVERS) - {solvers.EXACT} == set(names.SOLVER_NAMES)
    assert all(getattr(acpgnn, name) for name in acpgnn.__all__)
