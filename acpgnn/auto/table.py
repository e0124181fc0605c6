"""What `auto` runs on a model: one table of its operators, where each applies and what it needs."""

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
from acpgnn.search.operators.jump import Jump
from acpgnn.search.operators.lp_dives import DIVES, WITH_SLOPES, LpDive
from acpgnn.search.operators.noisy_sweeps import NoisySweeps
from acpgnn.search.operators.presolve import Presolve
from acpgnn.search.operators.priced import PricedSweeps
from acpgnn.search.operators.reinsertion import Reinsertion
from acpgnn.search.operators.repair import Repair
from acpgnn.search.operators.whole import WholeSolver, other_solver, usable_solver
from acpgnn.search.policy import NETWORK, Policy, why_too_slow
from acpgnn.search.reporting.result import Overview
from acpgnn.search.scheduling.operator import OperatorKind
from acpgnn.search.scheduling.specs import OperatorSpec, always, has_solution, never
from acpgnn.search.state import State
from acpgnn.search.state.profile import WHOLE_NONZEROS
from acpgnn.solvers import CP_SAT, is_installed

# Sizes, in nonzeros.
_CP_SAT = 1_000_000  # its model is built in Python, and its own presolve is slow
_FULL_PASS = 5_000_000  # beyond this, skip operators that read it all for one answer
_ONE_COPY = 30_000_000  # beyond this, memory allows no LP, and no second form for annealing
_LP_NONZEROS_PER_SECOND = 300_000  # of the time limit; on pure rows the LP is only for the bound

_SIMPLEX_ROWS = 20_000  # for pure packing and covering, whose factorisations fill in
_MANY_CORES = 4
_LONG_DESCENT = 0.1  # of the cores' time
# Recent progress is large if it is this share of the gap, and this share of the objective.
_SHARE_OF_GAP, _LEAST_PROGRESS = 0.02, 5e-4


def operator_specs(state: State, options: Options) -> list[OperatorSpec]:
    """Each row of the table begins with whether it applies. A tie goes to the earlier row."""
    model, make, timed = state.profile, OperatorFactory(state, options), state.clock.mode.by_clock
    size, solver, other = model.nonzeros, usable_solver(state), other_solver(state.solver)
    many_cores, moderate = state.workers >= _MANY_CORES, size <= _FULL_PASS
    too_slow = never if moderate else has_solution
    whole = timed and size <= WHOLE_NONZEROS  # a solver can take all of it, in time slices

    pure = model.packing_or_covering  # such rows have searches that outrun any solver
    coupled = model.equalities_or_continuous
    packing = pure and model.packing and not (model.clausal and size > 2.5 * model.rows)
    anneals = not (packing and model.clausal and size > _ONE_COPY)
    presolves = options.presolve and why_no_presolve(state, options.selection) is None
    exact_lp = whole and model.integers > 0 and (coupled or model.rows <= _SIMPLEX_ROWS)
    lp_in_time = size < _LP_NONZEROS_PER_SECOND * state.clock.time_limit
    first_order = size <= _ONE_COPY and (lp_in_time or not pure)
    fixed_charges = exact_lp and model.mixed and bool(model.fixed_charges.any())
    noisy = state.sweeps and not pure and bool(state.model.cost[state.columns.integer].any())
    # Presolve may dissolve the units, so priced sweeps keep to the user's model.
    priced = state.sweeps and options.presolve and not pure and model.integers > 0
    priced = priced and OUTRIGHT_NONZEROS < size <= _ONE_COPY
    cp_sat = timed and size <= _CP_SAT and solver != CP_SAT and (many_cores or not pure)
    cp_sat = cp_sat and is_installed(CP_SAT) and model.whole_numbers
    # Presolve settles some orders for good, after which the jobs cannot be told apart.
    schedule = timed and moderate and options.presolve and model.job_structure is not None
    # The network reads the LP of the user's model. That goes on only for one that was asked for.
    lp_is_needed = options.presolve and options.policy is not None and options.policy.required

    # So small a model has no presolve but the solver's own, which often proves it soon after.
    outright, presolved = size <= OUTRIGHT_NONZEROS, (Presolve.name,)
    fast = (Messages.name, Annealing.name) if pure else ()
    first = (solver, *fast) if outright and timed and state.workers == 1 else fast
    now = OperatorSpec
    soon = partial(now, needs=first, when=always if pure else _solvers_may_run)
    after_sweeps = partial(soon, when=always if pure else _sweeps_leave_room)
    later = partial(soon, needs=(*presolved, *first, NoisySweeps.name))
    main_solver = WholeSolver(solver, leads=outright)
    # Several others begin from the LP, so SCIP searches without one.
    second_solver = WholeSolver(other, emphasis="conflicts" if other == "scip" else "first")
    table: list[tuple[bool, OperatorSpec]] = [
        # Searches that need no solver
        (schedule, now(Reinsertion(), beside_presolved=True)),
        (True, now(Messages("packing" if packing else "clauses"))),
        (anneals, now(Annealing("packing" if packing and not model.clausal else "clauses"))),
        (priced, now(PricedSweeps(), beside_presolved=True)),
        (True, now(Jump(), fast, until=too_slow)),
        (not pure or (timed and many_cores), now(make.lp_guided())),
        (timed, after_sweeps(PlainDive(make.seconds), needs=fast, until=too_slow)),
        (moderate and model.integers > 0 and not pure, after_sweeps(EjectionChains())),
        (noisy, now(NoisySweeps(), (FirstOrderLp.name, LP_GUIDED))),
        # Solvers on the whole problem
        (presolves, soon(make.presolve(operator_specs))),
        (timed, soon(main_solver, needs=presolved, until=never if whole else has_solution)),
        (not timed, first_solver(state)),
        (whole, now(second_solver, (Jump.name, PlainDive.name), has_solution)),
        (cp_sat, later(WholeSolver(CP_SAT))),
        (whole and many_cores, later(WholeSolver(other))),
        # The LP, and what follows from it
        (first_order, now(make.first_order(), beside_presolved=lp_is_needed)),
        (first_order, soon(Jump(from_lp=True), until=too_slow)),
        (timed, now(GuidedDive(make.seconds), until=too_slow)),
        (exact_lp, later(ExactLp("simplex"))),
        (exact_lp and coupled, later(ExactLp("interior"))),
        (timed, later(Rens(make.seconds), until=too_slow)),
        (exact_lp, later(LpDive(WITH_SLOPES if fixed_charges else DIVES, make.seconds))),
        # Blocks for a solver
        (timed, now(Repair(), first)),
        (True, after_sweeps(make.by_structure(moderate, cp_sat))),
        (True, after_sweeps(make.by_values(moderate and timed))),
        *_learned(state, options, make),
    ]
    own = make.own([spec.operator.name for _, spec in table])
    specs = _selected(state, [spec for applies, spec in table if applies], options.selection)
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
        (any_kind, loading.UNITS),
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
    rows = [(reads, OperatorSpec(network, beside_presolved=True))] if network else []
    return [*rows, (users_model if policy.is_users else reads, search)]


def _sweeps_leave_room(state: State) -> bool:
    """Whether other searches may run. They wait while small blocks gain both often and much."""
    descent, cores_time = state.stores.descent, state.clock.time_limit * state.workers
    is_huge = descent.seconds > _LONG_DESCENT * cores_time and not state.is_far_from_lp
    if not (descent.goes_on or is_huge) or LP_GUIDED in state.statistics.errors:
        return True
    much = max(_SHARE_OF_GAP * min(state.proof.gap, 1.0), _LEAST_PROGRESS)
    return state.incumbent.recent_progress < much


def _solvers_may_run(state: State) -> bool:
    """The solvers and the exact LP never wait unless the incumbent is near a proved bound."""
    return state.proof.is_far or _sweeps_leave_room(state)
