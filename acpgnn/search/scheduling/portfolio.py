"""Shares the cores among operators. Nothing else decides who runs; docs/auto.md has the rule."""

from collections import Counter, defaultdict, deque
from collections.abc import Sequence
from dataclasses import dataclass

from acpgnn.search.scheduling.failures import OperatorHandle
from acpgnn.search.scheduling.operator import Approach

_EVEN = 0.4  # the part of the time for all alike, beside 1 for gains and 1 for trials
_LONGEST_TRIAL = 0.1  # of the time limit without a gain, unless the operator needs more
_MEMORY = 0.3  # the part of the run so far that counts as recent
_FAINT_MERIT = 0.3  # an operator with this much, and no rival, has half of the time for gains
_TINY_GAIN = 1e-4  # of the objective; less than this in all is no progress to compete for
_SECONDS_PER_NONZERO = 3e-7  # of a first job, which is a debt unless there is no solution yet


@dataclass
class _Account:
    debt: float  # seconds that it has had beyond its share
    last_seconds: float
    is_new: bool = True
    # While it has something untried: the seconds of its trial, and those without a gain so far.
    trial: float = 0.0
    in_vain: float = 0.0
    unjudged: float = 0.0  # seconds of jobs that got on without a gain
    # Its recent seconds, and how many the whole search would have needed for their gains.
    seconds: float = 0.0
    worth: float = 0.0
    judged_at: float = 0.0

    @property
    def merit(self) -> float:
        """1 is the average, which also holds for work that cannot be judged yet."""
        return max(self.worth / (self.seconds or 1), self.unjudged > 0)

    @property
    def on_trial(self) -> bool:
        return self.in_vain < self.trial


class Portfolio:
    """Fair queueing: the operator that will first have paid off its debt goes next."""

    def __init__(self) -> None:
        self._accounts: dict[OperatorHandle, _Account] = {}
        self._recent: deque[tuple[float, float, float]] = deque()  # time, gain and seconds

    def choose(self, handles: Sequence[OperatorHandle]) -> OperatorHandle | None:
        ready = {handle for handle in handles if handle.ready()}
        at_work = [handle for handle in handles if handle in ready or handle.operator.running]
        for handle in handles:
            self._review_trial(handle, handle in ready or handle.operator.running > 0)
        shares = self._shares(at_work)
        if ready.intersection(lent := self._lent(shares)):  # or a core would be idle
            shares = lent
        needed = {handle: self._needed(handle) for handle in shares if handle in ready}
        if not needed:
            return None
        clock = handles[0].state.clock
        longest = max(clock.mode.allowed(clock.remaining), min(needed.values()))

        def wait(handle: OperatorHandle) -> float:
            account = self._accounts[handle]
            return (account.debt + handle.operator.running * account.last_seconds) / shares[handle]

        chosen = min((handle for handle in needed if needed[handle] <= longest), key=wait)
        waited = max(wait(chosen), 0.0)
        for handle, share in shares.items():
            account = self._accounts[handle]
            account.debt -= share * waited
            if not handle.operator.running:  # time that is not used is not saved up
                account.debt = max(account.debt, 0.0)
        return chosen

    def credit(self, handle: OperatorHandle, gain: float, seconds: float, progressed: bool) -> None:
        account = self._accounts[handle]
        account.debt += seconds
        account.last_seconds, account.is_new = seconds, False
        account.unjudged += seconds
        account.in_vain += 0.0 if gain else seconds
        if gain > 0 or not progressed:
            self._judge(handle, account, gain)

    def _judge(self, handle: OperatorHandle, account: _Account, gain: float) -> None:
        """Gains shrink by orders of magnitude in a run, so each is set against the recent ones."""
        now, recent = handle.state.clock.now, self._recent
        # Close ones share an entry, or a long run would sum thousands for each job.
        then, gains, seconds = (
            recent.pop() if recent and recent[-1][0] > 0.99 * now else (now, 0, 0)
        )
        recent.append((then, gains + gain, seconds + account.unjudged))
        while recent[0][0] < (1 - _MEMORY) * now:
            recent.popleft()
        kept = (account.judged_at / now) ** (1 / _MEMORY) if now else 0.0
        account.seconds = kept * account.seconds + account.unjudged
        account.worth *= kept
        account.judged_at, account.unjudged = now, 0.0
        if gain > 0:
            _, gains, seconds = map(sum, zip(*recent, strict=True))
            tiny = _TINY_GAIN * abs(handle.state.incumbent.value)
            account.worth += seconds * gain / (gains + tiny)

    def _shares(self, handles: Sequence[OperatorHandle]) -> dict[OperatorHandle, float]:
        merits = {handle: self._accounts[handle].merit ** 2 for handle in handles}
        # Gains on an incumbent that is about to be replaced are worth little.
        recent_gains = sum(gain for _, gain, _ in self._recent)
        if promising := [handle for handle in handles if handle.promised_gain() > recent_gains]:
            merits = {handle: float(handle in promising) for handle in handles}
        total = sum(merits.values()) + _FAINT_MERIT**2
        trials, even = _alike([h for h in handles if self._accounts[h].on_trial]), _alike(handles)
        return {h: merits[h] / total + trials.get(h, 0) + _EVEN * even[h] for h in handles}

    def _lent(self, shares: dict[OperatorHandle, float]) -> dict[OperatorHandle, float]:
        """One that waits for another lends it its share."""
        on_trial = {(h.state, h.operator.name): h for h in shares if self._accounts[h].on_trial}
        held: defaultdict[OperatorHandle, float] = defaultdict(float)
        for handle, share in shares.items():
            left = dict(on_trial)  # so that needs that go round in a circle end
            while awaited := [n for n in handle.spec.needs if (handle.state, n) in left]:
                handle = left.pop((handle.state, awaited[0]))
            held[handle] += share
        return held

    def _review_trial(self, handle: OperatorHandle, is_at_work: bool) -> None:
        if (account := self._accounts.get(handle)) is None:
            first = _SECONDS_PER_NONZERO * handle.state.profile.nonzeros
            debt = first if handle.state.incumbent.found else 0.0
            account = self._accounts[handle] = _Account(debt, first)
        if not (is_at_work and (account.is_new or handle.untried())):
            account.trial = account.in_vain = 0.0
        else:
            usual = _LONGEST_TRIAL * handle.state.clock.time_limit
            account.trial = max(account.trial, usual, handle.seconds_needed() or 0.0)

    def _needed(self, handle: OperatorHandle) -> float:
        needed = handle.seconds_needed()
        return self._accounts[handle].last_seconds if needed is None else needed


def _alike(handles: Sequence[OperatorHandle]) -> dict[OperatorHandle, float]:
    """Equal parts for the approaches, and for the operators within each."""
    sizes = Counter(map(_approach, handles))
    return {handle: 1 / len(sizes) / sizes[_approach(handle)] for handle in handles}


def _approach(handle: OperatorHandle) -> Approach:
    """Once the incumbent is near the LP, a rounding is one more search."""
    approach = handle.operator.approach
    is_done = approach is Approach.LP and not handle.state.is_far_from_lp
    return Approach.SEARCH if is_done else approach
