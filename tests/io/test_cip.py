import gzip

import pyscipopt
import pytest

import acpgnn
from acpgnn import InputError
from tests.helpers import read_text

CIP = """STATISTICS
  Problem name     : small
OBJECTIVE
  Sense            : maximize
  Offset           : +2
VARIABLES
  [binary] <a>: obj=4, original bounds=[0,1]
  [binary] <b>: obj=5, original bounds=[0,1]
  [integer] <n>: obj=1, original bounds=[0,9]
CONSTRAINTS
  [knapsack] <room>: +2<a>[B] +3<b>[B] <= 4;
  [linear] <link>: <n>[I] -3<a>[B] <= 1.5;
END
"""


def test_a_compressed_file_with_windows_line_ends(tmp_path):
    (tmp_path / "m.cip.gz").write_bytes(gzip.compress(CIP.replace("\n", "\r\n").encode()))
    problem = acpgnn.read(tmp_path / "m.cip.gz")
    assert problem.matrix.toarray().tolist() == [[2, 3, 0], [-3, 0, 1]]
    assert (problem.maximize, problem.offset, problem.row_upper.tolist()) == (True, 2, [4, 1.5])
    with pytest.raises(InputError, match=r"reads \.cip files, and writes"):
        acpgnn.write(problem, tmp_path / "other.cip")


def test_negated_variables_mean_what_they_do_to_scip(tmp_path):
    text = CIP.replace("END", "  [logicor] <either>: logicor(<~a>[B],<b>[B]);\nEND")
    problem = read_text(tmp_path, ".cip", text)
    assert (problem.matrix.toarray()[2].tolist(), problem.row_lower[2]) == ([-1, 1, 0], 0)
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(tmp_path / "m.cip"))
    scip.optimize()
    assert acpgnn.solve(problem).objective == scip.getObjVal() == 8


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("END\n", "", "truncated"),
        (CIP, "", "empty"),
        ("END\n", "END\nEND\n", "after END"),
        ("-3<a>", "-3<typo>", "SCIP cannot read"),
        ("[linear] <link>", "[unheard] <link>", "SCIP cannot read"),
        ("END", "  [SOS1] <s>: <a> (1), <n> (2);\nEND", "'s': SCIP's SOS1"),
    ],
)
def test_faults(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path, ".cip", CIP.replace(old, new))
