"""What `auto` runs on a model: one table of its operators, their conditions and their shares."""

from dataclasses import replace
from functools import partial

from acpgnn.auto.factory import OUTRIGHT_NONZEROS, OperatorFactory, Options
from acpgnn.auto.selection import Selection
from acpgnn.kernels import loading
from acpgnn.search.operators.annealing import Annealing, Messages
from acpgnn.search.operators.completion import Rens
from acpgnn.search.operators.dives import GuidedDive, PlainDive
from acpgnn.search.operators.ejection_chains import EjectionChains
from acpgnn.search.operators.exact_lp import ExactLp
from acpgnn.search.operators.first_order import FirstOrderLp
from acpgnn.search.operators.first_solution import first_solution_stage, first_solver
from acpgnn.search.operators.guided import LP_GUIDED
from acpgnn.search.operators.in_turns import InTurns
from acpgnn.search.operators.jump import Jump
from acpgnn.search.operators.lp_dives import DIVES, LpDive
from acpgnn.search.operators.noisy_sweeps import NoisySweeps
from acpgnn.search.operators.presolve import Presolve
from acpgnn.search.operators.reinsertion import Reinsertion
from acpgnn.search.operators.repair import Repair
from acpgnn.search.operators.whole import WholeSolver, other_solver, usable_solver
from acpgnn.search.parts.clusters import Clusters, Slices
from acpgnn.search.parts.neighbourhoods import (
    Crossover,
    ReducedCosts,
    Rins,
    Support,
)
from acpgnn.search.parts.partitions import Connected, Consecutive, RandomConstraints
from acpgnn.search.parts.weighted import WeightedGrowth, excess_cost_weights
from acpgnn.search.policy import LEARNED_BLOCKS, NETWORK, Policy, why_too_slow
from acpgnn.search.reporting.result import Overview
from acpgnn.search.scheduling.operator import OperatorKind
from acpgnn.search.scheduling.specs import OperatorSpec, has_solution, never
from acpgnn.search.state import State
from acpgnn.search.state.profile import WHOLE_NONZEROS
from acpgnn.solvers import CP_SAT, is_installed

# Sizes, in nonzeros.
_CP_SAT = 1_000_000  # its model is built in Python, and its own presolve is slow
_FULL_PASS = 5_000_000  # beyond this, skip operators that read it all for one answer
_FIRST_ORDER = 30_000_000
# As clauses and as packing rows, at about 40 bytes a nonzero each. Beyond it only messages run: on
# an independent set of 60 million they end 0.9% ahead of annealing.
_TWO_FORMS = 30_000_000

_FIRST_ORDER_SECONDS_PER_NONZERO = 5e-7  # to its first estimate, on the large paper families
_SIMPLEX_ROWS = 20_000  # for pure packing and covering, whose factorisations fill in
_SWEEP_COLUMNS = 20_000  # from here on, small guided blocks can take the place of connected ones
_MANY_CORES = 4
_BESIDE_SWEEPS = (LP_GUIDED, NoisySweeps.name, FirstOrderLp.name, NETWORK, LEARNED_BLOCKS, "guided-dive")
_LONG_DESCENT = 0.1  # of the cores' time
SIMPLEX = ()
GNN = ()


def operator_specs(state: State, options: Options) -> list[OperatorSpec]:
    """Each row of the table begins with whether it applies. `later` ones wait for presolve."""
    model, make, timed = state.profile, OperatorFactory(state, options), state.clock.mode.by_clock
    size, solver, other = model.nonzeros, usable_solver(state), other_solver(state.solver)
    many_cores = state.workers >= _MANY_CORES
    moderate = size <= _FULL_PASS
    too_slow = never if moderate else has_solution
    whole = timed and size <= WHOLE_NONZEROS  # a solver can take all of it, in time slices

    pure = model.packing_or_covering  # such rows have searches that outrun any solver
    coupled = model.equalities_or_continuous
    packing = pure and model.packing and not (model.clausal and size > 2.5 * model.rows)
    annealed = "packing" if packing and not model.clausal else "clauses"
    anneals = not (packing and model.clausal and size > _TWO_FORMS)
    presolves = options.presolve and why_no_presolve(state, options.selection) is None
    exact_lp = whole and model.integers > 0 and (coupled or model.rows <= _SIMPLEX_ROWS)
    lp_in_time = _FIRST_ORDER_SECONDS_PER_NONZERO * size < 0.15 * state.clock.time_limit
    first_order = size <= _FIRST_ORDER and (lp_in_time or not pure)
    fixed_charges = exact_lp and model.mixed and bool(model.fixed_charges.any())
    sweeps = timed and model.columns >= _SWEEP_COLUMNS and (many_cores or not pure)
    noisy = state.sweeps and not pure and bool(state.model.cost[state.columns.integer].any())
    cp_sat = timed and size <= _CP_SAT and solver != CP_SAT and (many_cores or not pure)
    cp_sat = cp_sat and is_installed(CP_SAT) and model.whole_numbers
    many_continuous = moderate and model.continuous > 1000
    # Presolve settles some orders for good, after which the jobs cannot be told apart.
    schedule = timed and moderate and options.presolve and model.job_structure is not None

    # The network reads the LP of the user's model. That goes on only for one that was asked for.
    lp_is_needed = options.presolve and options.policy is not None and options.policy.required
    # So small a model has no presolve but the solver's own, which often proves it soon after.
    outright = size <= OUTRIGHT_NONZEROS
    now, later = OperatorSpec, partial(OperatorSpec, needs=(solver if outright else Presolve.name,))
    searching = later if outright else now
    by_structure = [
        (True, make.blocks("connected", Connected(), 3)),
        (moderate, make.blocks("clusters", Clusters(), 4)),
        (many_continuous, make.blocks("local-clusters", Clusters(), 4, continuous=0)),
        (not pure and model.has_long_rows, make.blocks("slices", Slices(), continuous=0)),
        (cp_sat, make.blocks("cp-sat-blocks", Clusters(), 2, solver=CP_SAT)),
        (True, make.blocks("consecutive", Consecutive())),
        (True, make.blocks("constraints", RandomConstraints(), make.rows_per_column)),
    ]
    by_values = [
        (True, make.blocks("reduced-cost", ReducedCosts(), applies=_has_relaxation)),
        (True, make.blocks("guided", WeightedGrowth(excess_cost_weights))),
        (True, make.blocks("rins", Rins(), applies=_has_relaxation)),
        (moderate and timed, make.blocks("support", Support())),
        (True, make.blocks("crossover", Crossover(), applies=_has_other_solutions)),
    ]
    # Several others begin from the LP, so SCIP searches without one.
    second_solver = WholeSolver(other, emphasis="conflicts" if other == "scip" else "first")
    table: list[tuple[bool, OperatorSpec]] = [
        # First solutions, and fresh ones
        (schedule, now(Reinsertion(), beside_presolved=True)),
        (True, now(Messages("packing" if packing else "clauses"))),
        (anneals, now(Annealing(annealed))),
        (True, now(Jump(), until=too_slow)),
        (sweeps or not pure, now(make.lp_guided())),
        (timed, now(PlainDive(make.seconds), until=too_slow)),
        (presolves, now(make.presolve(operator_specs))),
        (first_order, now(Jump(from_lp=True), until=too_slow)),
        (first_order, now(make.first_order(), beside_presolved=lp_is_needed)),
        (timed, now(Repair())),
        # Solvers on the whole problem
        (timed, now(WholeSolver(solver, leads=outright), (Presolve.name,), never if whole else has_solution)),
        (not timed, first_solver(state)),
        (whole, now(second_solver, (Jump.name, PlainDive.name), has_solution)),
        (cp_sat, later(WholeSolver(CP_SAT))),
        (whole and many_cores, later(WholeSolver(other))),
        # The LP, and what follows from it
        (exact_lp, now(ExactLp("simplex"), (Presolve.name,))),
        (exact_lp and coupled, now(ExactLp("interior"), (Presolve.name, *SIMPLEX))),
        (timed, now(GuidedDive(make.seconds), until=too_slow)),
        (timed, later(Rens(make.seconds), until=too_slow)),
        (exact_lp, later(LpDive(("slopes",) * fixed_charges + DIVES, make.seconds))),
        (moderate and model.integers > 0 and not pure, now(EjectionChains())),
        # Block searches
        (noisy, now(NoisySweeps(), (FirstOrderLp.name, LP_GUIDED))),
        (True, searching(InTurns("clusters", [search for applies, search in by_structure if applies]))),
        (True, searching(InTurns("guided", [search for applies, search in by_values if applies]))),
    ]
    table += _learned(state, options, make)
    own = make.own([spec.operator.name for _, spec in table])
    specs = _selected(state, [spec for applies, spec in table if applies], options.selection)
    if not pure:
        specs = [s if s.operator.name in _BESIDE_SWEEPS else replace(s, when=_sweeps_have_stalled) for s in specs]
    return specs + [now(operator, beside_presolved=True) for operator in own]


def _selected(state: State, specs: list[OperatorSpec], selection: Selection) -> list[OperatorSpec]:
    """If none of the chosen ones can find a first solution, the usual search for one is added."""
    chosen = [spec for spec in specs if spec.operator.name in selection]
    kinds = {spec.operator.kind for spec in chosen}
    if selection.only is None or kinds & {OperatorKind.WHOLE, OperatorKind.FIRST_SOLUTION}:
        return chosen
    stage = first_solution_stage(state)
    return chosen + [spec for spec in stage if spec.operator.name not in selection.excluded]


def kernels_for(overview: Overview) -> list[str]:
    """Those that the table may call. Presolve can turn a model into one of another kind."""
    any_kind = overview.nonzeros > OUTRIGHT_NONZEROS and overview.continuous < overview.variables
    groups = [
        (True, loading.DIVES + loading.PROFILE),
        (overview.continuous < overview.variables, loading.CHAINS + loading.CLAUSES),
        (0 < overview.binaries < overview.variables, loading.SCHEDULING),
        (any_kind or overview.continuous == 0, loading.PACKING),
    ]
    return [name for needed, names in groups if needed for name in names]


def why_no_presolve(state: State, selection: Selection) -> str | None:
    model = state.profile
    reasons = [
        (Presolve.name not in selection, "it was left out"),
        (not state.clock.mode.by_clock, "the run is to be repeatable"),
        (model.nonzeros > WHOLE_NONZEROS, "the model is too large for it"),
        (model.nonzeros <= OUTRIGHT_NONZEROS, "the solver presolves so small a model itself"),
        (model.semi_continuous, "the model has semi-continuous variables"),
        (model.packing_or_covering, "clauses and packing rows are searched as they are"),
    ]
    return next((reason for holds, reason in reasons if holds), None)


def why_no_network(state: State, policy: Policy, selection: Selection) -> str | None:
    if NETWORK not in selection:
        return "it was left out"
    if policy.required:
        return None
    if state.profile.nonzeros <= OUTRIGHT_NONZEROS:
        return "the model is small enough for the solver"
    # On the large paper families it took up to 4.5 GB, and lost to annealing and messages.
    if state.profile.nonzeros > _FULL_PASS and state.profile.packing_or_covering:
        return "on so many clauses or packing rows it is not worth the memory"
    return why_too_slow(state, policy.on_gpu)


def _learned(
    state: State, options: Options, make: OperatorFactory
) -> list[tuple[bool, OperatorSpec]]:
    policy = options.policy
    if policy is None:
        return []
    users_model = options.presolve  # the network never reads the presolved one
    reads = users_model and why_no_network(state, policy, options.selection) is None
    network = policy.network_operator(("start", "partition", "choice", "k_rule"), True)
    search = OperatorSpec(make.learned_search(policy), beside_presolved=True)
    rows = [(reads, OperatorSpec(network, GNN, beside_presolved=True))] if network else []
    return [*rows, (users_model if policy.is_users else reads, search)]


def _has_relaxation(state: State) -> bool:
    return state.stores.relaxation is not None


def _has_other_solutions(state: State) -> bool:
    return bool(state.incumbent.elite_solutions)


def _sweeps_have_stalled(state: State) -> bool:
    """While small blocks gain often, nothing else can keep up. If that takes much of the run, and
    brings the incumbent near the LP, the model is too large for anything else to catch up."""
    descent, cores_time = state.stores.descent, state.clock.time_limit * state.workers
    is_huge = descent.seconds > _LONG_DESCENT * cores_time and not state.is_far_from_lp
    return not (descent.goes_on or is_huge) or LP_GUIDED in state.statistics.errors
