"""The bulk readers either give up, or agree with the line-by-line ones in everything."""

import os
import random

import numpy as np
import pytest

import acpgnn
from acpgnn.io import bulk
from acpgnn.io.bulk import lp, mps
from acpgnn.io.bulk.words import Words, numbered
from acpgnn.io.lp_reader import read_lp
from acpgnn.io.mps_reader import read_mps
from tests.helpers import assert_same_model, mixed_problem
from tests.io.texts import damaged, lp_text, mps_text

FORMATS = {".mps": (mps_text, mps.read, read_mps), ".lp": (lp_text, lp.read, read_lp)}
CASES = int(os.environ.get("ACPGNN_FUZZ_CASES", 400))  # raise it to fuzz


@pytest.mark.parametrize("suffix", FORMATS)
def test_both_readers_agree(suffix, tmp_path, monkeypatch, caplog):
    make, in_bulk, by_line = FORMATS[suffix]
    path, taken = tmp_path / f"m{suffix}", [0, 0]
    monkeypatch.setattr("acpgnn.model.limits.available_memory", lambda: 2**33)  # asked per chunk
    for seed in range(CASES):
        rng, damages = random.Random(seed), seed % 4
        text = make(rng)
        for _ in range((damages + 1) // 2):
            text = damaged(text, rng)
        path.write_text(text, newline=rng.choice(["\n", "\r\n"]))
        monkeypatch.setattr("acpgnn.io.text._CHUNK", rng.choice([40, 2**20, 2**20]))
        if problem := bulk.attempt(in_bulk, path):
            taken[damages > 0] += 1
            expected = by_line(path)
            assert_same_model(problem, expected)
            assert (problem.name, caplog.messages) == (expected.name, []), seed
    assert taken[0] > 0.7 * CASES / 4 and 0.05 * CASES < taken[1] < 0.6 * CASES


@pytest.mark.parametrize("suffix", FORMATS)
def test_our_own_files_are_read_in_bulk(suffix, tmp_path, monkeypatch):
    path = tmp_path / f"m{suffix}"
    acpgnn.write(mixed_problem(), path)
    expected = FORMATS[suffix][2](path)
    monkeypatch.setitem(acpgnn.io.models._READERS, suffix, None)
    assert_same_model(acpgnn.read(path), expected)


def test_words_are_numbered_by_first_appearance():
    rng = random.Random(0)
    given = [f"{'long_prefix_' * rng.randint(0, 2)}{rng.randrange(3000)}" for _ in range(20_000)]
    words = Words(" ".join(given) + "\n")
    codes, firsts = numbered(words.packed(np.arange(words.count)))
    distinct = list(dict.fromkeys(given))
    assert [given[at] for at in firsts] == distinct
    assert [distinct[code] for code in codes] == given


def test_a_nul_is_refused_even_in_a_comment(tmp_path):
    (path := tmp_path / "m.lp").write_text("Minimize\n x \\ \0\nSubject To\n x >= 1\nEnd\n")
    with pytest.raises(acpgnn.InputError, match="not a text file"):
        acpgnn.read(path)
