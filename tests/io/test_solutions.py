import numpy as np
import pytest

import acpgnn
from acpgnn import InputError
from acpgnn.io.atomic import replacing
from tests.helpers import mixed_problem


@pytest.mark.parametrize("name", ["x.sol", "x.sol.gz"])
def test_round_trip_is_exact(tmp_path, name):
    x = [0, 10, 1 / 3, 0, -1e-17]
    acpgnn.write_solution(mixed_problem(), x, tmp_path / name)
    np.testing.assert_array_equal(acpgnn.read_solution(mixed_problem(), tmp_path / name), x)


def test_utf16_with_comments(tmp_path):
    (tmp_path / "x.sol").write_bytes("# best\r\n\r\nflow\t2.5\r\n".encode("utf-16"))
    assert acpgnn.read_solution(mixed_problem(), tmp_path / "x.sol").tolist() == [0, 0, 2.5, 0, 0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n", "is empty"),
        ("=obj= 1\nflw 1", "line 2: unknown variable 'flw'"),
        ("flow 1,5", "line 1: .*decimal comma"),
        ("flow nan", "line 1: NaN"),
        ("flow 1\nflow 2", "line 2: duplicate"),
        ("pick 1\nflow", "line 2: expected NAME VALUE"),
        ("=infeas=", "no solution"),
    ],
)
def test_faults(tmp_path, text, message):
    (tmp_path / "x.sol").write_text(text)
    with pytest.raises(InputError, match=message):
        acpgnn.read_solution(mixed_problem(), tmp_path / "x.sol")


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "x.sol"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as stream:
        stream.write(b"half")
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_truncated_solution_shows_in_its_objective(tmp_path, caplog):
    (tmp_path / "x.sol").write_text("=obj= 24.5\nx[0,1] 5\n")
    acpgnn.read_solution(mixed_problem(), tmp_path / "x.sol")
    assert "truncated" in caplog.text
