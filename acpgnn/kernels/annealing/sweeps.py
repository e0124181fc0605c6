"""Single-flip annealing with every variable's gain kept up to date."""

from typing import NamedTuple

import numpy as np

from acpgnn.kernels.annealing.core import ClauseCore, Energy
from acpgnn.kernels.compiled import kernel
from acpgnn.kernels.steps import Steps
from acpgnn.model.arrays import Bytes, Floats, Ints, Singles

_SPAN = 512  # variables that read one run of the noise table
_NOISE = 8192
_VISITS_PER_CALL = 1_000_000
_FINAL_TEMPERATURE = 0.08  # as a part of the first
_QUENCH_SWEEPS = 6


class _Chain(NamedTuple):
    value: Bytes
    gradient: Ints  # energy with the variable at 1, less that with it at 0
    true_literals: Ints  # for each clause: its true literals' count, and their xor


def anneal(
    clause_core: ClauseCore, x: Floats, temperature: float, steps: Steps, seed: int
) -> Floats:
    """Cool from `x`, and return values for the core's columns."""
    energy, count = clause_core.energy, len(clause_core.core)
    rng = np.random.default_rng(seed)
    chain = _start(energy, x[clause_core.core].astype(np.uint8))
    quantiles = (np.arange(_NOISE) + 0.5) / _NOISE
    noise = np.log(quantiles / (1 - quantiles)).astype(np.float32)  # heat-bath thresholds
    for progress, sweeps in steps(_VISITS_PER_CALL // count) if count else ():
        rng.shuffle(noise)
        now = temperature * clause_core.unit * (1 - (1 - _FINAL_TEMPERATURE) * progress)
        _sweep(energy, chain, noise, now, sweeps, int(rng.integers(2**30)))
    _sweep(energy, chain, noise, 1.0, _QUENCH_SWEEPS, seed)
    return clause_core.decode(chain.value)


def quench(clause_core: ClauseCore, core_values: Bytes) -> Floats:
    """Values for the core's columns, after the single flips that gain."""
    chain = _start(clause_core.energy, core_values)
    _sweep(clause_core.energy, chain, np.zeros(_NOISE, np.float32), 0.0, _QUENCH_SWEEPS, 0)
    return clause_core.decode(chain.value)


def _start(energy: Energy, value: Bytes) -> _Chain:
    chain = _Chain(value, energy.field.copy(), np.zeros(2 * len(energy.weight), np.int32))
    _tally(energy, chain)
    return chain


@kernel
def _tally(energy: Energy, chain: _Chain) -> None:
    for variable in range(len(chain.value)):
        for at in range(energy.pair_start[variable], energy.pair_start[variable + 1]):
            chain.gradient[variable] += chain.value[energy.pair[2 * at]] * energy.pair[2 * at + 1]
    for clause in range(len(energy.weight)):
        literals = energy.literal[energy.clause_start[clause] : energy.clause_start[clause + 1]]
        for literal in literals:
            if chain.value[literal >> 1] == literal & 1:
                chain.true_literals[2 * clause] += 1
                chain.true_literals[2 * clause + 1] ^= literal
        for literal in literals:
            if chain.true_literals[2 * clause] == (chain.value[literal >> 1] == literal & 1):
                chain.gradient[literal >> 1] -= energy.weight[clause] * (2 * (literal & 1) - 1)


@kernel
def _sweep(
    energy: Energy, chain: _Chain, noise: Singles, temperature: float, sweeps: int, seed: int
) -> None:
    np.random.seed(seed)
    value, gradient, true_literals = chain
    _, pair_start, pair, member_start, member, clause_start, literals, weights = energy
    threshold = (noise * temperature).astype(np.int32)
    index = np.uint64  # unsigned indices spare numba's check for negative ones
    for _sweep_number in range(sweeps):
        for first in range(0, len(value), _SPAN):
            shift = np.random.randint(_NOISE - _SPAN) - first
            for variable in range(first, min(first + _SPAN, len(value))):
                here = index(variable)
                wanted = gradient[here] < threshold[index(variable + shift)]
                if wanted == value[here]:
                    continue
                value[here] = wanted
                direction = 2 * np.int32(wanted) - 1
                for at in range(pair_start[here], pair_start[index(variable + 1)]):
                    gradient[index(pair[index(2 * at)])] += direction * pair[index(2 * at + 1)]
                for at in range(member_start[here], member_start[index(variable + 1)]):
                    entry = member[index(at)]
                    clause, own = entry >> 1, 2 * variable + (entry & 1)
                    becomes_true = (entry & 1) == wanted
                    count, mixed = (
                        true_literals[index(2 * clause)],
                        true_literals[index(2 * clause + 1)],
                    )
                    true_literals[index(2 * clause)] = count + 2 * becomes_true - 1
                    true_literals[index(2 * clause + 1)] = mixed ^ own
                    others = count + becomes_true - 1
                    if others > 1:
                        continue
                    weight = weights[index(clause)] * (2 * becomes_true - 1)
                    if others == 1:
                        other = mixed if becomes_true else mixed ^ own
                        gradient[index(other >> 1)] += weight * (2 * (other & 1) - 1)
                        continue
                    for k in range(clause_start[index(clause)], clause_start[index(clause + 1)]):
                        other = literals[index(k)]
                        if other != own:
                            gradient[index(other >> 1)] += weight * (2 * (other & 1) - 1)
