import bz2
import gzip
import lzma
import zipfile

import numpy as np
import pytest
from hypothesis import given

import acpgnn
from acpgnn import InputError, Problem
from tests.helpers import DATA, assert_same_model, mixed_problem, random_problem, read_text, seeds

MPS = """NAME café
ROWS
 N cost
 L limit
COLUMNS
 crème cost -1 limit 2
 y cost -2 limit 3
RHS
 rhs limit 6
BOUNDS
 UP b y 1
ENDATA
"""
LP = """Minimize
 cost: - crème - 2 y
Subject To
 limit: 2 crème + 3 y <= 6
Bounds
 y <= 1
End
"""
EXPECTED = Problem(
    [-1, -2],
    [[2, 3]],
    -np.inf,
    6,
    upper=[np.inf, 1],
    column_names=["crème", "y"],
    row_names=["limit"],
)
SAVED_AS = {
    "plain": ("", str.encode),
    "bom": ("", lambda text: text.encode("utf-8-sig")),
    "utf16": ("", lambda text: text.encode("utf-16")),
    "utf16 without bom": ("", lambda text: text.encode("utf-16-be")),
    "code page": ("", lambda text: text.encode("cp1252")),
    "crlf and blanks": ("", lambda text: text.replace("\n", "\r\n\r\n").encode()),
    "cr": ("", lambda text: text.replace("\n", "\r").encode()),
    "no last newline": ("", lambda text: text.strip().encode()),
    "gzip": (".GZ", lambda text: gzip.compress(text.encode("utf-16"))),
    "bzip2": (".bz2", lambda text: bz2.compress(text.encode())),
    "xz": (".xz", lambda text: lzma.compress(text.encode())),
}


@pytest.mark.parametrize("form", SAVED_AS)
@pytest.mark.parametrize(
    ("suffix", "text"), [(".MPS", "* note\n" + MPS), (".Lp", "\\ note\n" + LP)]
)
def test_files_as_people_save_them(tmp_path, suffix, text, form):
    ending, encode = SAVED_AS[form]
    path = tmp_path / f"mon modèle{suffix}{ending}"
    path.write_bytes(encode(text))
    assert_same_model(acpgnn.read(path), EXPECTED)


@given(seeds)
def test_mps_and_npz_round_trip(tmp_path_factory, seed):
    problem, _ = random_problem(seed)
    for name in ("m.mps.gz", "m.npz"):
        path = tmp_path_factory.getbasetemp() / name
        acpgnn.write(problem, path)
        assert_same_model(acpgnn.read(path), problem)


@given(seeds)
def test_lp_round_trip_keeps_the_feasible_set(tmp_path_factory, seed):
    problem, x = random_problem(seed)
    path = tmp_path_factory.getbasetemp() / "m.lp"
    acpgnn.write(problem, path)
    copy = acpgnn.read(path)
    np.testing.assert_array_equal(copy.integrality, problem.integrality)
    for step in [np.zeros(7), *np.eye(7), *-np.eye(7)]:
        ours, theirs = acpgnn.check(problem, x + step), acpgnn.check(copy, x + step)
        assert (ours.feasible, ours.objective) == (theirs.feasible, theirs.objective)


def test_fixed_mps_with_spaces_in_names(tmp_path, caplog):
    text = """NAME
ROWS
 N  COST
 E  ROW A
COLUMNS
    M1        'MARKER'                 'INTORG'
    COL 1     COST             1.0D1   ROW A               2.
    M2        'MARKER'                 'INTEND'
RHS
              ROW A              4.0   COST               3.0
RANGES
    RNG       ROW A             -1.5
ENDATA
"""
    problem = read_text(tmp_path, ".mps", text)
    expected = Problem(
        [10], [[2]], 2.5, 4, upper=1, integrality=1, offset=-3,
        column_names=["COL 1"], row_names=["ROW A"],
    )  # fmt: skip
    assert_same_model(problem, expected)
    acpgnn.write(problem, tmp_path / "out.mps")
    assert "'COL 1' is written as 'COL_1'" in caplog.text


def test_lp_grammar(tmp_path):
    text = """max 2x + 3 end - -1e1 bin + 4
st
 -2 <= x - end + 1
   <= 5
 x + x >= 1
 empty: >= -1
 named: 3 >= bin
bounds
 -inf <= x <= 4
 end free
bin
 bin
end
"""
    expected = Problem(
        [2, 3, 10], [[1, -1, 0], [2, 0, 0], [0, 0, 0], [0, 0, 1]],
        [-3, 1, -1, -np.inf], [4, np.inf, np.inf, 3], lower=[-np.inf, -np.inf, 0],
        upper=[4, np.inf, 1], integrality=[0, 0, 1], maximize=True, offset=4,
    )  # fmt: skip
    assert_same_model(read_text(tmp_path, ".lp", text), expected, names=False)


@pytest.mark.parametrize(
    ("suffix", "old", "new", "message"),
    [
        (".mps", MPS, "", "is empty"),
        (".mps", "ENDATA\n", "", "line 11: .*truncated"),
        (".mps", MPS[MPS.index("it 3") :], "", "line 7: .*truncated"),
        (".mps", "limit 6", "limit 6,5", "line 9: .*decimal comma"),
        (".mps", "limit 2", "limit NaN", "line 6: NaN"),
        (".mps", "UP b y 1", "UP b y -1", "line 11: .*'y' has crossed"),
        (".mps", " L limit", " L limit\n G limit", "line 5: duplicate"),
        (".mps", "RHS", " crème limit 1\nRHS", "line 8: duplicate variable"),
        (".mps", "b y 1", "b y", "line 11: the bound has no value"),
        (".mps", "limit 3", "limt 3", "line 7: unknown row 'limt'"),
        (".mps", "ENDATA", "SOS\n S1 s\nENDATA", "line 12: SOS"),
        (".mps", "ENDATA", "QUADOBJ\n y y 1\nENDATA", "line 12: quadratic"),
        (".mps", "ENDATA", "INDICATORS\n IF limit y 1\nENDATA", "line 12: indicator"),
        (".lp", LP, "\\ nothing\n", "is empty"),
        (".lp", LP[LP.index("Bounds") :], "", "truncated"),
        (".lp", LP[LP.index("<= 1") + 2 :], "", "truncated"),
        (".lp", "3 y", "3,5 y", "line 4: .*decimal comma"),
        (".lp", "<= 6", "<= nan", "line 4: NaN"),
        (".lp", "y <= 1", "2 <= y <= 1", "line 6: .*crossed"),
        (".lp", "Bounds", " limit: y >= 0\nBounds", "line 5: duplicate"),
        (".lp", "<= 6", "<= 6 + y", "line 4: expected the end"),
        (".lp", "- 2 y", "+ [ y ^ 2 ] / 2", "line 2: quadratic objective"),
        (".lp", "3 y", "y * y", "line 4: quadratic constraint"),
        (".lp", "limit:", "limit: y = 1 ->", "line 4: indicator"),
        (".lp", "End", "SOS\n s: S1:: y:1\nEnd", "line 8: SOS"),
        (".lp", "End", "End\n y >= 1", "line 8: .*after End"),
    ],
)
def test_each_fault_gets_its_cause_and_line(tmp_path, suffix, old, new, message):
    with pytest.raises(InputError, match=message):
        read_text(tmp_path, suffix, (MPS if suffix == ".mps" else LP).replace(old, new))


@pytest.mark.parametrize("name", ["m.mps.gz", "m.lp.xz", "m.mps.bz2", "m.npz"])
def test_truncated_archives(tmp_path, name):
    path = tmp_path / name
    acpgnn.write(mixed_problem(), path)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match="truncated"):
        acpgnn.read(path)


def test_a_compression_bomb_is_refused(tmp_path):
    (tmp_path / "m.mps.gz").write_bytes(gzip.compress(b" " * 2**24) * 64)
    with pytest.raises(InputError, match="expands"):
        acpgnn.read(tmp_path / "m.mps.gz")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "version 2"),
        ({"format": "other"}, "not an acpgnn-model"),
        ({"cost": np.array([{}] * 5, object)}, "not a valid"),
        ({"indices": np.full(8, 99)}, "not a valid"),
    ],
)
def test_bad_npz(tmp_path, change, message):
    np.savez(tmp_path / "m.npz", **(dict(np.load(DATA / "model-v1.npz")) | change))
    with pytest.raises(InputError, match=message):
        acpgnn.read(tmp_path / "m.npz")


def test_npz_is_refused_by_its_headers(tmp_path):
    with zipfile.ZipFile(tmp_path / "m.npz", "w") as archive, archive.open("data.npy", "w") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**11,)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(InputError, match="limit is 2,000,000,000"):
        acpgnn.read(tmp_path / "m.npz")


def test_a_model_too_large_for_memory_is_refused(mixed_file, monkeypatch):
    monkeypatch.setattr("acpgnn.model.limits.available_memory", lambda: 100)
    with pytest.raises(InputError, match="GB of memory"):
        acpgnn.read(mixed_file)


def test_bounds_that_cross_by_rounding_fix_the_variable(tmp_path):
    problem = read_text(tmp_path, ".lp", LP.replace("y <= 1", "0.30000000000000004 <= y <= 0.3"))
    assert problem.lower[1] == problem.upper[1] == pytest.approx(0.3)
