import csv

import numpy as np
import pytest

from acpgnn import InputError
from acpgnn.evaluation.best_known import read_best_known
from acpgnn.evaluation.families import family_rows
from acpgnn.evaluation.metrics import gap_after, gap_at, performance_ratios, score
from acpgnn.evaluation.report import write_report
from acpgnn.evaluation.store import Manifest, Record, Results
from acpgnn.evaluation.tables import Best, objective_table, summary_table


def record(method, history, instance="a", seed=0, source=None):
    return Record(
        instance=instance, method=method, solver="highs", seed=seed, cores=1, contents={},
        source=source or {}, settings={"time_limit": 10, "method": method}, maximize=True,
        status="feasible" if history else "unknown", feasible=bool(history), history=history,
        objective=history[-1][1] if history else None,
        trace={"operator": ["x", "x"], "time": [1, 2], "k": [3, 2], "objective": [None, None]},
    )  # fmt: skip


def results(*records):
    manifest = Manifest(name="<i>", baseline="solver", best_known={"a": 100}, runs=[])
    return Results(manifest, list(records))


def test_metrics():
    runs = record("solver", [(5, 50)]), record("acp", [(1, 40), (2, 80)]), record("lns", [])
    _, ahead, empty = score(results(*runs))
    assert (ahead.gap, ahead.time_to_baseline, ahead.versus_baseline) == (0.2, 2, 1)
    assert ahead.integral == pytest.approx(1 + 0.6 + 8 * 0.2)
    assert (empty.gap, empty.integral, empty.versus_baseline) == (1, 10, -1)
    assert (ahead.mipfeas_integral, empty.mipfeas_integral) == (pytest.approx(0.42), 2)


def test_the_mipfeas_integral_is_a_shifted_geometric_mean_over_instances():
    runs = record("acp", [(0, 100)]), record("acp", [], "b")
    table = summary_table(score(results(*runs)), "solver")
    assert table.rows[0][table.headings.index("mipfeas integral")] == "0.0437"


def test_published_figures_stand_beside_ours_but_not_beside_the_stand_in():
    runs = [
        record("acp", [(1, value)], family, value, {"family": family, "scale": "small"})
        for family in ("is", "allocation")
        for value in (10, 14)
    ]
    table = objective_table(runs)
    assert table.headings[2:] == ["HiGHS", "SCIP, published", "Gurobi, published"]
    assert table.rows[0][2:] == [Best("12.00 ± 2.83"), "2,297.58 ± 13.53", "2,291.69 ± 11.64"]
    assert table.rows[1][3:] == ["", ""]


def test_the_page_leads_with_the_summary_and_says_only_what_applies(tmp_path, monkeypatch):
    monkeypatch.setattr("importlib.util.find_spec", lambda _: None)  # no plots

    def page(*records):
        write_report(results(*records), tmp_path)
        return (tmp_path / "report.html").read_text()

    own = page(record("auto", [(1, 5)]))
    assert own.index("Gap %") < own.index("Problem")
    assert not any(word in own for word in ("Ye et al", "allocation", "Win/tie", "bold", "seeds"))
    families = ({"family": name, "scale": "small"} for name in ("is", "allocation"))
    paper = page(*(record("acp", [(1, 5)], each["family"], source=each) for each in families))
    assert "Ye et al" in paper and "stand-in" in paper


def test_the_gap_against_time_is_one_without_a_solution():
    (item,) = score(results(record("acp", [(2, 50), (6, 80), (10.1, 90)])))
    assert gap_at(item, np.array([0, 0.3, 0.7, 1])) == pytest.approx([1, 0.5, 0.2, 0.1])


def test_names_stay_text_in_every_format(tmp_path):
    name = "=1+<script>|$\\frac{_%\x1b"
    write_report(results(record(name, [(1, 5)], name), record("solver", [(2, 4)], name)), tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert "<script>" not in page and "<i>" not in page and page.count("data:image/png") == 4
    assert list(csv.reader((tmp_path / "runs.csv").read_text().splitlines()))[1][0].startswith("'=")
    assert r"&lt;script&gt;\|\$\\frac{\_%" in (tmp_path / "objectives.md").read_text()
    latex = (tmp_path / "objectives.tex").read_text()
    assert r"\$\textbackslash{}frac\{\_\%" in latex and r"\textbf{5}" in latex
    assert "\x1b" not in page + latex


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("b.solu", "=best= a.b -1.5\n=unkn= c\n"),
        ("b.csv", "a.b.mps.gz,-1.5\nc,infeasible\n"),
        ("b.csv", "status;Name;Best known\r\nopt;a.b;-1.5\r\n;;\r\n"),
    ],
)
def test_best_known_values(tmp_path, name, text):
    (tmp_path / name).write_text(text, "utf-8-sig")
    assert read_best_known(tmp_path / name) == {"a.b": -1.5}


@pytest.mark.parametrize("text", ["name;best\na;1,5\n", "name,best\na,1,5\n"])
def test_a_decimal_comma_in_best_known_values(tmp_path, text):
    (tmp_path / "b.csv").write_text(text)
    with pytest.raises(InputError, match="line 2"):
        read_best_known(tmp_path / "b.csv")


@pytest.mark.parametrize(
    ("fields", "flag", "cause"),
    [
        ({"operators": [{"name": "mine", "error": "KeyError"}]}, "operator failed", "KeyError"),
        ({"expects_network": True, "overview": {"why_no_gnn": "too slow"}}, "no GNN", "too slow"),
        ({"trace": {"time": [1, 2, 3, 4, 5]}}, "no gain", "none of its steps"),
        ({"warnings": ["cut short"]}, "warning", "cut short"),
    ],
)
def test_a_hollow_run_is_flagged_in_every_table(tmp_path, monkeypatch, fields, flag, cause):
    monkeypatch.setattr("importlib.util.find_spec", lambda _: None)  # no plots
    sound = record("auto", [(1, 5)])
    write_report(results(sound.model_copy(update=fields)), tmp_path)
    tables = [file for file in tmp_path.glob("[!.]*") if file.name != "flagged.csv"]
    assert len(tables) == 8 and all(flag in file.read_text() for file in tables)
    assert all(cause in (tmp_path / name).read_text() for name in ("flagged.csv", "report.html"))
    write_report(results(sound), tmp_path)
    assert not any(flag in file.read_text() for file in tables)


def paired_runs(ahead_by, seeds=(0,)):
    """The baseline ends at 80 after 8 s; `acp` passes that after 2 s where it is ahead."""
    source = {"family": "is", "size": 50}
    return [
        record(method, history, f"i{number}", seed, source)
        for number, lead in enumerate(ahead_by)
        for seed in seeds
        for method, history in (("solver", [(1, 10), (8, 80)]), ("acp", [(1, 10), (2, 80 + lead)]))
    ]


def rows_of(*records):
    return family_rows(results(*records), score(results(*records)))


def test_a_family_has_an_interval_and_a_paired_test_over_its_instances():
    base, acp = rows_of(*paired_runs([1, 2, 3, 4, 5, 6]))
    assert (acp.family, acp.instances, acp.objective) == ("is-50", 6, 83.5)
    assert acp.objective_interval == pytest.approx(2.5706 * 3.5**0.5 / 6**0.5, 1e-4)
    assert (acp.wins, acp.ties, acp.losses, acp.speed_up) == (6, 0, 0, pytest.approx(4))
    assert acp.gap_p == acp.integral_p == pytest.approx(2 / 2**6)
    assert (base.wins, base.gap_p, base.speed_up) == (None, None, None)
    repeated = rows_of(*paired_runs([1, 2, 3, 4, 5, 6], range(5)))[1]
    assert vars(repeated) == pytest.approx(vars(acp))  # seeds are no evidence


def test_noise_and_ties_are_no_gain():
    _, noisy = rows_of(*paired_runs([1, -2, 3, -4, 5, -6, 0]))
    assert (noisy.wins, noisy.ties, noisy.losses) == (3, 1, 3) and noisy.gap_p > 0.5
    assert rows_of(*paired_runs([0, 0, 0]))[1].gap_p == 1


def test_a_run_without_a_solution_loses_and_leaves_no_mean_objective():
    runs = paired_runs([1, 2])
    runs[-1] = record("acp", [], "i1", source=runs[-1].source)
    _, acp = rows_of(*runs)
    assert (acp.objective, acp.gap, acp.wins, acp.losses) == (None, 0.5, 1, 1)


def test_profiles_and_the_gap_against_iterations():
    runs = record("solver", [(0, 50)]), record("acp", [(0, 20), (1, 60), (2, 80)])
    runs[1].trace.update(objective=[60, 80], blocks=[1, 99])
    scored = score(results(*runs))
    assert gap_after(scored[1], np.array([0, 1, 99, 100, 500])) == [0.8, 0.4, 0.4, 0.2, 0.2]
    ratios = performance_ratios(scored)
    assert ratios == {"solver (highs)": pytest.approx([0.501 / 0.281]), "acp (highs)": [1]}


def test_a_test_set_gets_its_table_and_only_a_few_plots(tmp_path):
    runs = [each.model_copy(update={"trace": {}}) for each in paired_runs(range(1, 9))]
    write_report(results(*runs), tmp_path)
    assert "| 8/0/0 | 0.0078 |" in (tmp_path / "families.md").read_text()
    assert "Wilcoxon" in (tmp_path / "report.html").read_text()
    plots = {file.stem for file in tmp_path.glob("plots/*.png")}
    assert len(plots) == 8 and {"gap", "profiles"} <= plots
