import numpy as np
import pytest

import acpgnn
from acpgnn.kernels.model import build_model
from acpgnn.kernels.units import find_units
from tests.helpers import shuffled


@pytest.mark.parametrize(
    ("family", "units", "links"),
    [
        ("roster", 32, 6 * 35),  # nurses; shifts
        ("lots", 40, 3 * 52),  # items; two machines and the warehouse in each week
        ("agents", 444, 18),
        ("sites", 89, 89),
    ],
)
def test_the_intended_units_are_found_in_any_order(family, units, links):
    problem = acpgnn.generate(family, size=8000)
    for each in (problem, shuffled(problem)):
        model = build_model(each)
        found = find_units(model)
        assert (found.number, len(found.linking)) == (units, links)
        own = model.matrix[np.setdiff1d(np.arange(each.num_rows), found.linking)]
        unit = found.of_column[own.indices]
        assert (unit == np.repeat(unit[own.indptr[:-1]], np.diff(own.indptr))).all()


@pytest.mark.parametrize("family", ["is", "sc", "network"])
def test_a_model_that_is_all_of_a_piece_has_none(family):
    assert find_units(build_model(acpgnn.generate(family, size=2000))) is None


def test_a_model_without_rows_has_none():
    assert find_units(build_model(acpgnn.Problem([1, 2], upper=1))) is None
