"""Small models with hostile numbers, and their truth by enumeration in exact fractions."""

import itertools
import math
from fractions import Fraction

import numpy as np

from acpgnn import Problem


def exact(value):
    return Fraction(str(float(value))) if math.isfinite(value) else float(value)


def hard_problem(seed):
    """Each hazard is drawn on its own, so that they appear both alone and together."""
    rng = np.random.default_rng(seed)
    wide_rows, wide_entries, wide_costs, far, big_m, open_ended = rng.random(6) < 0.35
    columns, rows = rng.integers(2, 6), rng.integers(1, 5)
    kind = rng.choice([0, 1, 1, 1, 2, 3], columns)
    kind[np.flatnonzero(kind % 2 == 0)[3:]] = 1
    integer, semi = kind % 2 == 1, kind >= 2

    def decimals(shape, powers):
        digits = rng.integers(-9, 10, shape)
        return np.vectorize(lambda digit, power: float(f"{digit}e{power}"))(digits, powers)

    lower = np.where(semi, rng.choice([-9, 2, 5], columns), rng.integers(-1, 2, columns)) * 1.0
    lower += far * rng.choice([0, 1e6, 1e9, 1e9], columns)
    width = np.where(integer, rng.integers(1, 3, columns), rng.choice([1, 4, 1e4, 1e10], columns))
    x = lower + rng.integers(0, np.minimum(width, 9) + 1)
    x[semi & (rng.random(columns) < 0.4)] = 0
    upper = np.where(~integer & open_ended & (rng.random(columns) < 0.6), np.inf, lower + width)
    lower[(kind == 0) & open_ended & (rng.random(columns) < 0.3)] = -np.inf

    row_powers = rng.integers(-10, 15, (rows, 1)) * wide_rows
    own = wide_entries & (rng.random((rows, columns)) < 0.4)
    powers = np.where(own, rng.integers(-10, 15, (rows, columns)), row_powers)
    matrix = decimals((rows, columns), powers) * (rng.random((rows, columns)) < 0.7)
    if big_m:
        kind[0], lower[0], upper[0], x[0] = 1, 0, 1, rng.integers(2)
        matrix[:, 0] = rng.choice([-1, 0, 1], rows) * 10.0 ** rng.integers(5, 16, rows)

    def sides(sign):
        """Around the activity of x, and now and then on its wrong side."""
        steps = rng.choice([0, 0, 1, 3, -1, -2, np.inf, np.inf, np.inf], rows)
        ends = []
        for row, step, power in zip(matrix, steps, row_powers[:, 0].tolist(), strict=True):
            activity = sum(exact(a) * exact(value) for a, value in zip(row, x, strict=True))
            ends.append(float(activity + sign * exact(step) * Fraction(10) ** power))
        return np.array(ends)

    row_lower, row_upper = np.sort([sides(-1), sides(1)], axis=0)
    row_lower[np.abs(row_lower) >= 1e20], row_upper[np.abs(row_upper) >= 1e20] = -np.inf, np.inf
    cost_powers = rng.integers(-10, 15, columns if rng.random() < 0.5 else 1) * wide_costs
    return Problem(
        decimals(columns, cost_powers), matrix, row_lower, row_upper, lower=lower, upper=upper,
        integrality=kind, maximize=rng.random() < 0.5, offset=rng.choice([0, 0, 7]),
    )  # fmt: skip


def true_minimum(problem):
    """Of the objective, negated if it is maximised: inf if infeasible, -inf if unbounded."""
    sign = -1 if problem.maximize else 1
    count = problem.num_columns
    rows = []  # coefficients and side of `<=`; the last variable bounds the objective
    for row, low, high in zip(
        problem.matrix.toarray(), problem.row_lower, problem.row_upper, strict=True
    ):
        for factor, side in ((1, high), (-1, -low)):
            if side < np.inf:
                rows.append(([factor * exact(a) for a in row] + [0], exact(side)))
    rows.append(([sign * exact(c) for c in problem.cost] + [-1], -sign * exact(problem.offset)))
    options = []
    for kind, low, high in zip(problem.integrality, problem.lower, problem.upper, strict=True):
        spans = [(v, v) for v in np.arange(low, high + 1)] if kind & 1 else [(low, high)]
        options.append([(exact(a), exact(b)) for a, b in spans] + [(0, 0)] * int(kind >= 2))

    best, free = math.inf, [j for j in range(count) if problem.integrality[j] % 2 == 0]
    fixed = [j for j in range(count) if j not in free]
    for spans in itertools.product(*options):
        system = [
            ([row[j] for j in (*free, -1)], side - sum(row[j] * spans[j][0] for j in fixed))
            for row, side in rows
        ]
        for at, j in enumerate(free):
            system = _eliminated(system, at, *spans[j])
        if all(side >= 0 for row, side in system if row[-1] == 0):
            floors = [side / row[-1] for row, side in system if row[-1]]
            best = min(best, max(floors, default=-math.inf))
    return best


def _eliminated(system, j, low, high):
    """Fourier-Motzkin."""
    if low == high:
        return [(row, side - row[j] * low) for row, side in system]
    unit = [Fraction(i == j) for i in range(len(system[0][0]))] if system else []
    ends = [([s * u for u in unit], s * end) for s, end in ((1, high), (-1, low)) if unit]
    system = system + [(row, side) for row, side in ends if side != math.inf]
    result = [(row, side) for row, side in system if row[j] == 0]
    rising, falling = ([pair for pair in system if s * pair[0][j] > 0] for s in (1, -1))
    for (first, a), (second, b) in itertools.product(rising, falling):
        ratio = first[j] / -second[j]
        result.append(([p + ratio * q for p, q in zip(first, second, strict=True)], a + ratio * b))
    return result


def keeps_the_rule(problem, x):
    """The feasibility rule, written out again without floats."""
    point, absolute, rounding = [Fraction(v) for v in x], Fraction("1e-6"), Fraction("1e-12")

    def within(terms, low, high):
        slack = absolute + rounding * sum(map(abs, terms))
        return exact(low) - slack <= sum(terms) <= exact(high) + slack

    rows = zip(problem.matrix.toarray(), problem.row_lower, problem.row_upper, strict=True)
    columns = zip(point, problem.integrality, problem.lower, problem.upper, strict=True)
    return all(
        within([exact(a) * v for a, v in zip(row, point, strict=True)], low, high)
        for row, low, high in rows
    ) and all(
        (within([v], low, high) or (kind >= 2 and v == 0)) and (kind % 2 == 0 or v % 1 == 0)
        for v, kind, low, high in columns
    )


def falsehood(problem, result):
    """What is wrong with the result, or None."""
    truth, sign = true_minimum(problem), -1 if problem.maximize else 1
    if result.status == "infeasible" and truth < math.inf:
        return f"infeasible, with an optimum of {sign * float(truth)}"
    if result.status == "unbounded" and math.isfinite(truth):
        return f"unbounded, with an optimum of {sign * float(truth)}"
    sizes = np.abs(problem.cost[problem.cost != 0])
    slack = 1e-8 * sizes.min(initial=1) + 1e-15 * abs(problem.offset)
    if result.x is not None:
        slack += 1e-15 * np.abs(problem.cost * result.x).sum()  # x and its sum are floats
        if not keeps_the_rule(problem, result.x):
            return "the solution breaks the rule"
        terms = (exact(c) * Fraction(v) for c, v in zip(problem.cost, result.x, strict=True))
        if abs(sum(terms) + exact(problem.offset) - Fraction(result.objective)) > slack:
            return "the objective is not the solution's"
    for what, claimed, gap in (
        ("optimal", result.objective if result.status == "optimal" else None, 1e-6),
        ("bound", result.bound, 1e-7),
    ):
        if claimed is not None and sign * claimed - gap * abs(claimed) - slack > truth:
            return f"{what} {claimed}, with an optimum of {sign * float(truth)}"
    return None
