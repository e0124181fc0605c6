"""Files that would parse as another model: cut short, or with a slip in a name."""

import pytest

import acpgnn
from acpgnn import InputError
from tests.helpers import assert_same_model, mixed_problem, read_text

ROWS = "minimize\nobj: +3 open +2 ship +1 spare\nsubject to\nc: +1 open +1 ship +1 spare >= 1\n"
PLAN = """NAME plan
ROWS
 N cost
 L wood
 L hours
COLUMNS
 chairs cost -1 wood 1
 tables cost -2 hours 1
RHS
 RHS wood 100
 {side} hours 100
BOUNDS
 UP BND chairs 10
 {bound}
ENDATA
"""


@pytest.fixture(params=["bulk", "lines"])
def either_reader(request, monkeypatch):
    if request.param == "lines":
        monkeypatch.setattr("acpgnn.io.bulk.attempt", lambda *_: None)


@pytest.mark.parametrize(
    "ending", ["binary\n open ship spare", "bounds\n0 <= ship <= 1\nbinary\n open spare\n"]
)
def test_the_generators_form_needs_no_end(tmp_path, caplog, either_reader, ending):
    whole = read_text(tmp_path, ".lp", f"{ROWS}{ending}\nEnd")
    assert_same_model(read_text(tmp_path, ".lp", ROWS + ending), whole)
    assert not caplog.messages


@pytest.mark.parametrize(
    "text",
    [
        ROWS,
        ROWS + "binary\n",
        ROWS + "binary\n open ship",
        ROWS + "binary\n open ship sp",
        ROWS + "bounds\n ship <= 4\n",
        ROWS + "general\n open ship spare\n",
        ROWS + "bounds\n open <= 1\n ship <= 1\n spare <= 1\nbinary\n open\n",
        f"\\ Model plan\n{ROWS}Bounds\n ship <= 4\nBinaries\n open spare\n",
    ],
)
def test_any_other_form_does(tmp_path, either_reader, text):
    with pytest.raises(InputError, match="adding End mends it"):
        read_text(tmp_path, ".lp", text)
    assert read_text(tmp_path, ".lp", f"{text}\nEnd").num_rows == 1


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
@pytest.mark.parametrize(
    "problem",
    [
        mixed_problem(),
        acpgnn.Problem([5, 4], [[6, 4]], 1, upper=1, integrality=1),
        acpgnn.Problem([5, 4], [[6, 4]], 1, upper=[1, 9], integrality=1),
        acpgnn.Problem([5, 4], [[6, 4]], 1, upper=9, integrality=1, column_names=["a", "end_2"]),
    ],
)
def test_no_cut_of_our_own_file_is_accepted(tmp_path, problem, suffix):
    acpgnn.write(problem, whole := tmp_path / f"whole{suffix}")
    text = whole.read_text().rstrip()
    for length in range(len(text)):
        with pytest.raises(InputError):
            read_text(tmp_path, suffix, text[:length])


@pytest.mark.parametrize(
    ("side", "bound", "cause"),
    [
        ("RHS", "UP BND1 tables 5", "line 14: the set 'BND1' gives 'tables'"),
        ("RHS", "LO BDN chairs 5", "the set 'BDN' gives 'chairs' a value for its lower bound"),
        ("RSH", "UP BND tables 5", "line 11: the set 'RSH' gives 'hours'"),
        ("RHS", "UP BND tabels 5", "may be a slip for one like 'tables'"),
    ],
)
def test_a_slip_in_an_mps_name_is_refused(tmp_path, side, bound, cause):
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path, ".mps", PLAN.format(side=side, bound=bound))


def test_an_alternative_set_may_come_before_the_entry_that_it_restates(tmp_path):
    text = PLAN.format(side="RHS", bound="UP other tables 9\n UP BND tables 5")
    assert read_text(tmp_path, ".mps", text).upper.tolist() == [10, 5]
