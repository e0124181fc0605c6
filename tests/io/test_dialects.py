"""Corners of MPS and LP that other tools write."""

import numpy as np
import pytest

import acpgnn
from acpgnn import InputError, Problem
from tests.helpers import assert_same_model, read_text

MPS = """NAME model
OBJSENSE
    MAX
ROWS
 N  cost
 L  limit
COLUMNS
    M1        'MARKER'                 'INTORG'
    x         cost                 1   limit                2
    M2        'MARKER'                 'INTEND'
    y         limit                3
RHS
    rhs       limit                6
RANGES
    rng       limit                4
BOUNDS
 UP bnd       x                    5
 FR bnd       y
ENDATA
"""
MODEL = Problem(
    [1, 0], [[2, 3]], 2, 6, lower=[0, -np.inf], upper=[5, np.inf], integrality=[1, 0],
    maximize=True, column_names=["x", "y"], row_names=["limit"],
)  # fmt: skip


@pytest.mark.parametrize("comment", ["   $", " $ limit 7", "   $costs 5 $ or so", "\n$ a line"])
def test_a_dollar_comment_may_follow_any_record(tmp_path, comment):
    assert_same_model(read_text(tmp_path, ".mps", MPS.replace("\n", f"{comment}\n")), MODEL)


def test_dollar_comments_in_fixed_mps(tmp_path):
    text = MPS.replace("limit", "li it").replace("\n", "   $ a remark of some length\n")
    assert_same_model(read_text(tmp_path, ".mps", text), MODEL, names=False)


def test_names_may_still_start_with_a_dollar(tmp_path):
    text = MPS.replace("\n", " $ remark\n")
    for name in (" limit", " cost", " x", " rhs", " bnd"):
        text = text.replace(name, f" ${name.strip()}")
    problem = read_text(tmp_path, ".mps", text)
    assert_same_model(problem, MODEL, names=False)
    assert (problem.column_name(0), problem.row_name(0)) == ("$x", "$limit")


@pytest.mark.parametrize(
    ("before", "record", "section"),
    [
        ("RANGES", "    other limit 9", "RHS"),
        ("BOUNDS", "    other limit 1", "RANGES"),
        ("ENDATA", " UP other x 9", "BOUNDS"),
    ],
)
def test_only_the_first_set_counts(tmp_path, caplog, before, record, section):
    text = MPS.replace(before, f"{record}\n{before}")
    assert_same_model(read_text(tmp_path, ".mps", text), MODEL)
    (warning,) = caplog.messages
    assert f"first {section} set" in warning and "'other'" in warning


def test_a_first_set_without_a_name(tmp_path):
    text = MPS.replace("    rhs       limit                6", "  limit 6\n  other limit 9")
    assert_same_model(read_text(tmp_path, ".mps", text.replace("UP bnd", "UP")), MODEL)


@pytest.mark.parametrize(
    ("records", "expected"),
    [
        (" UP bnd z 3", (0, 3, 0)),
        (" BV bnd z", (0, 1, 1)),
        (" LO bnd z -8\n SC bnd z -2", (-8, -2, 2)),
        (" LO bnd z 2\n SC bnd z", (2, np.inf, 2)),
        (" LO bnd z 2\n SI bnd z 1e30", (2, np.inf, 3)),
        (" SC bnd z 6\n LO bnd z 8", (8, 6, 2)),
    ],
)
def test_a_column_that_appears_only_in_bounds(tmp_path, caplog, records, expected):
    problem = read_text(tmp_path, ".mps", MPS.replace("ENDATA", f"{records}\nENDATA"))
    assert (problem.lower[2], problem.upper[2], problem.integrality[2]) == expected
    assert "'z' appears only in BOUNDS" in caplog.text


@pytest.mark.parametrize(
    "name", ["gen", "bin", "int", "general", "binary", "semi", "bounds", "end", "st", "max", "sos"]
)
@pytest.mark.parametrize("indent", ["", " "])
@pytest.mark.parametrize(("heading", "upper"), [("Generals", np.inf), ("Binaries", 1)])
def test_variables_named_like_keywords(tmp_path, name, indent, heading, upper):
    names = "".join(f"{indent}{each}\n" for each in (name, "y"))
    text = f"Maximize\nOBJ: 2 {name} + y\nSubject To\nc: {name} + y <= 3.5\n{heading}\n{names}End\n"
    problem = read_text(tmp_path, ".lp", text)
    assert (problem.integrality.tolist(), problem.upper.tolist()) == ([1, 1], [upper, upper])


def test_empty_sections_named_like_variables(tmp_path):
    text = "max\n obj: gen + bin + semi\nst\n c: gen <= 3\nbounds\nbin\ngen\n gen\nsemi\nend\n"
    assert read_text(tmp_path, ".lp", text).integrality.tolist() == [1, 0, 0]


def test_a_word_that_could_be_either_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"line 7: 'bin' could be a variable or a section"):
        read_text(tmp_path, ".lp", "max\nx + bin + y\nst\nx <= 3\ngen\nx\nbin\ny\nend\n")


def test_a_keyword_in_a_wrapped_expression(tmp_path):
    text = "max\n obj: x + 2\n int\nst\n c: x + 3\n gen\n <= 4\nend\n"
    problem = read_text(tmp_path, ".lp", text)
    assert (problem.cost.tolist(), problem.matrix.toarray().tolist()) == ([1, 2, 0], [[1, 0, 3]])


@pytest.mark.parametrize(
    "text", ["max: 2x + y;\nc: x + y <= 4;\n", "// a\nmin: ;\n", "min:\n x;\n"]
)
def test_lp_solve_is_refused_by_name(tmp_path, text):
    with pytest.raises(InputError, match="lp_solve -parse"):
        read_text(tmp_path, ".lp", text)


@pytest.mark.parametrize("suffix", [".lp", ".mps", ".npz"])
def test_a_model_without_variables(cli, tmp_path, suffix):
    model, out = tmp_path / f"copy{suffix}", tmp_path / "m.sol"
    acpgnn.write(
        read_text(tmp_path, ".lp", "Minimize\n obj: 5\nSubject To\n c: >= -1\nEnd\n"), model
    )
    assert cli("solve", model, "--out", out, "--json").json["objective"] == 5
    assert cli("check", model, out).code == 0
