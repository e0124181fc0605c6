import csv

import numpy as np
import pytest

from acpgnn import InputError
from acpgnn.evaluation.best_known import read_best_known
from acpgnn.evaluation.metrics import gap_at, score
from acpgnn.evaluation.report import write_report
from acpgnn.evaluation.store import Manifest, Record, Results
from acpgnn.evaluation.tables import Best, objective_table, summary_table


def record(method, history, instance="a", seed=0, source=None):
    return Record(
        instance=instance, method=method, solver="highs", seed=seed, cores=1, contents={},
        source=source or {}, settings={"time_limit": 10, "method": method}, maximize=True,
        status="feasible" if history else "unknown", feasible=bool(history), history=history,
        objective=history[-1][1] if history else None,
        trace={"operator": ["x", "x"], "time": [1, 2], "k": [3, 2]},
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
    assert "<script>" not in page and "<i>" not in page and page.count("data:image/png") == 3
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
        ({"warnings": ["cut short"]}, "warning", "cut short"),
    ],
)
def test_a_hollow_run_is_flagged_in_every_table(tmp_path, monkeypatch, fields, flag, cause):
    monkeypatch.setattr("importlib.util.find_spec", lambda _: None)  # no plots
    sound = record("auto", [(1, 5)])
    write_report(results(sound.model_copy(update=fields)), tmp_path)
    tables = [file for file in tmp_path.iterdir() if file.name != "flagged.csv"]
    assert len(tables) == 8 and all(flag in file.read_text() for file in tables)
    assert all(cause in (tmp_path / name).read_text() for name in ("flagged.csv", "report.html"))
    write_report(results(sound), tmp_path)
    assert not any(flag in file.read_text() for file in tables)
