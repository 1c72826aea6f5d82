"""Evidence on systems that are simulated under an estimate of their inputs."""

from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np

from rsenv.allocation import Allocation, Calls, Outputs, Work, calls_for
from rsenv.batch import Array, one_hot, pick
from rsenv.belief import Belief
from rsenv.errors import UsageError
from rsenv.evidence import Evidence
from rsenv.inputs.contrasts import Contrasts, Margins, champions, contrast_all
from rsenv.inputs.estimates import Estimates
from rsenv.inputs.history import History, calls_to_reach, nth_probed
from rsenv.inputs.spec import InputSpec
from rsenv.spec import Goal

_TINY = 1e-280
# A belief holds differences from the leader, so the leader's own variance is only a token share of theirs.
_LEADER_SHARE = 1e-4


@dataclass(frozen=True)
class Manner:
    """An allocation's `detail`. Without one, data come first, and simulation probes as it goes.

    probing: whether calls make the probes that are due. staged: whether observations and replications take
    turns, so that a system's jth new replication runs under the estimate after the jth new observation.
    """

    probing: bool = True
    staged: bool = False


@dataclass
class InputEvidence(Evidence):
    """`outputs` leaves out the probes.

    ruled_out, given_up: (B, K) the rivals that the agent has eliminated, and those it left for want of data.
    """

    spec: InputSpec
    estimates: Estimates
    history: History
    ruled_out: Array
    given_up: Array

    @classmethod
    def begin(cls, spec: InputSpec, goal: Goal, runs: int) -> "InputEvidence":
        estimates, history = Estimates.empty(spec, runs), History.empty(runs, spec.systems, spec.inputs)
        marks = {name: np.zeros((runs, spec.systems), dtype=bool) for name in ("ruled_out", "given_up")}
        return cls.blank(spec, goal, runs, estimates=estimates, history=history, **marks)

    # Gathering evidence.

    def allocation(self, counts: Array) -> Allocation:
        """Replications and nothing else, for procedures that take the estimate for the truth."""
        return replace(super().allocation(counts), detail=Manner(probing=False))

    def calls_until(self, replications: Array) -> Array:
        """(B, K) the calls that bring each system to `replications`, probes included."""
        made = self.outputs.count + self.history.probes
        return np.maximum(calls_to_reach(replications, self.spec.inputs) - made, 0)

    def carry_out(self, allocation: Allocation) -> Work:
        manner, systems = allocation.detail or Manner(), self.spec.systems
        estimates = yield from self._collect(allocation.counts[:, systems:], manner.staged)
        where = (estimates, self.outputs.count.copy(), self.estimates.probe_steps(), self.spec.valid)
        for calls in calls_for(np.ascontiguousarray(allocation.counts[:, :systems])):
            plan = self.history.plan(calls.run, calls.arm, self.outputs.count, manner.probing, where)
            stream = plan.replication if self.spec.crn else plan.replication * systems + calls.arm
            outputs = yield Calls(calls.run, calls.arm, plan.x, stream)
            self.history.record(calls.run, calls.arm, plan, outputs.value)
            new = plan.moved < 0
            self.outputs.add(calls.run[new], calls.arm[new], outputs.value[new])

    def _collect(self, counts: Array, staged: bool) -> Generator[Calls, Outputs, Array]:
        """Collect `counts` (B, S) observations. Returns (B, L, D): the estimate after each, or the last.

        Calls on one source are answered with values (N, its inputs), which are NaN once it has run out.
        """
        spec, estimates, seen = self.spec, self.estimates, self.estimates.seen
        if (estimates.dry & (counts > 0)).any():
            raise UsageError("the agent asked for more of some input data that have run out")
        before, centre = seen.count.copy(), seen.mean.copy()
        surprises = np.zeros((self.runs, max(int(counts.max()), 1) if staged else 0, spec.inputs))
        for source in np.flatnonzero(counts.any(axis=0)):
            inputs = np.flatnonzero(spec.source_of_input == source)
            for calls in calls_for(np.ascontiguousarray(counts[:, [source]])):
                values = (yield Calls(calls.run, calls.arm + spec.systems + source)).value
                missing = np.isnan(values[:, 0])
                self._refund(source, calls.run[missing])
                run, values = calls.run[~missing], values[~missing]
                if staged:
                    turn = (seen.count - before)[run, inputs[0]] + np.arange(len(run)) - run.searchsorted(run)
                    surprises[run[:, None], turn[:, None], inputs] = values - centre[run[:, None], inputs]
                estimates.add(source, run, values)
        if not staged:
            return seen.mean[:, None].copy()
        count = np.minimum(
            before[:, None] + np.arange(1, surprises.shape[1] + 1)[:, None], seen.count[:, None]
        )
        return centre[:, None] + surprises.cumsum(axis=1) / np.maximum(count, 1)

    def _refund(self, source: int, run: Array) -> None:
        """Observations that never came cost nothing."""
        missing = np.bincount(run, minlength=self.runs)
        self.samples -= missing
        self.spent -= missing * self.spec.sources[source].cost
        self.estimates.dry[run, source] = True

    # What it says.

    def effort_by_arm(self) -> Array:
        return np.concatenate([self.outputs.count + self.history.probes, self.estimates.count], axis=1)

    @property
    def complete(self) -> Array:
        """(B, K) the replications before the first whose probes are still due."""
        return np.minimum(self.outputs.count, nth_probed(self.history.probes // self.spec.inputs))

    def champion(self) -> Array:
        """(B,) the system that looks best among those not ruled out."""
        return champions(self._store(), ~self.ruled_out)

    def contrasts(self, reference: Array, wanted: Array | None = None) -> Contrasts:
        """System `reference` (B,) less each of the `wanted` (B, K), or all. Under 0, each by itself."""
        wanted = np.ones(self.ruled_out.shape, dtype=bool) if wanted is None else wanted
        found = Contrasts(*contrast_all(self._store(), reference, wanted))
        if not self.outputs.repeats.any():
            return found
        unseen = self._cautious_squares() - self.outputs.squares
        unseen = unseen + np.where(reference < 0, 0.0, pick(unseen, reference))[:, None]
        return found._replace(squares=found.squares + unseen)

    def _store(self) -> tuple:
        estimate_moves = bool(np.isinf(self.spec.sizes).any())
        return (
            self.history.records,
            self.history.pages,
            self.complete,
            self.estimates.seen.mean,
            estimate_moves,
        )

    def margins(self, contrasts: Contrasts, alpha: float) -> Margins:
        """Bounds under which, with probability 1 − `alpha`, no lead on the best is ever overstated."""
        return contrasts.bounds(alpha / 2 / (self.spec.systems - 1), self.estimates.radius(alpha / 2))

    def belief(self) -> Belief:
        """Each rival's variance is that of its difference from the leader, input error included."""
        leader = self.champion()
        is_leader, count = one_hot(leader, self.spec.systems), self.outputs.count + self.history.probes
        found = self.contrasts(leader)
        simulation, inputs = self._variances(found)
        variance = np.maximum(simulation + inputs.sum(axis=2), _TINY)
        # Welch and Satterthwaite's degrees of freedom.
        spread = (simulation / variance) ** 2 / np.maximum(found.planes - 1, 1)
        data_dof = np.maximum(self.estimates.count - 1, 1)[:, None]
        spread += ((inputs / variance[..., None]) ** 2 / data_dof).sum(axis=2)
        nearest = np.where(is_leader, np.inf, variance).min(axis=1, keepdims=True)
        variance = np.where(is_leader, _LEADER_SHARE * nearest, variance)
        level = pick(self.contrasts(np.full(self.runs, -1), is_leader).gap, leader)[:, None]
        mean = np.where(is_leader, level, np.minimum(level - found.gap, np.nextafter(level, -np.inf)))
        belief = self.belief_from(
            mean, variance, 1 / np.maximum(spread, 1e-6), variance * np.maximum(count, 1)
        )
        return replace(belief, active=~self.ruled_out)

    def _variances(self, found: Contrasts) -> tuple[Array, Array]:
        """The variance of each gap that is due to simulation (B, K), and to each source of data (B, K, S)."""
        errors = found.standard_errors(self.estimates.error)
        return errors.simulation**2, self.spec.by_source(errors.inputs**2 + errors.slopes**2)

    def intervals(self, lower_level: float, upper_level: float) -> tuple[Array, Array]:
        own = self.contrasts(np.full(self.runs, -1))
        below, above = (
            own.bounds(level / 2, self.estimates.radius(level / 2)).total
            for level in (lower_level, upper_level)
        )
        ends = self.spec.output_range or (-np.inf, np.inf)
        return (own.gap - below).clip(*ends), (own.gap + above).clip(*ends)

    def obstacles(self, leader: Array) -> Array:
        rivals = ~self.ruled_out & ~one_hot(leader, self.spec.systems)
        found = self.contrasts(leader, rivals)
        return rivals & (found.gap + self.goal.tolerance < self.margins(found, self.goal.alpha).total)

    def extra_features(self, belief: Belief) -> Array:
        """For each arm, on the gap between the leader and the arm's system, or else the nearest rival:

        0  1 for a source of data
        1  the gap's simulation error, over the gap plus the tolerance plus its whole error
        2  its input error likewise; for a source, only that source's part
        3  for a system, 1 if it has no more replications than the other of the pair, which pairing needs;
           for a source, its share of what it and the pair have cost
        """
        spec, systems, nearest = self.spec, self.spec.systems, belief.z.argmin(axis=1)
        found = self.contrasts(belief.leader)
        simulation, inputs = self._variances(found)
        scale = np.abs(found.gap) + self.goal.tolerance + np.sqrt(simulation + inputs.sum(axis=2)) + _TINY
        rows = np.arange(self.runs)[:, None]
        rival = np.where(belief.is_leader, nearest[:, None], np.arange(systems))
        partner = np.where(belief.is_leader, nearest[:, None], belief.leader[:, None])
        features = np.zeros((self.runs, spec.arms, spec.extra_features))
        features[:, systems:, 0] = 1
        features[:, :systems, 1] = (np.sqrt(simulation) / scale)[rows, rival]
        features[:, systems:, 1] = pick(features[:, :systems, 1], nearest)[:, None]
        features[:, :systems, 2] = (np.sqrt(inputs.sum(axis=2)) / scale)[rows, rival]
        features[:, systems:, 2] = np.sqrt(pick(inputs, nearest)) / pick(scale, nearest)[:, None]
        complete, cost = self.complete, self.effort_by_arm() * spec.prices
        features[:, :systems, 3] = complete <= complete[rows, partner]
        pair_cost = (pick(cost, belief.leader) + pick(cost, nearest))[:, None]
        features[:, systems:, 3] = cost[:, systems:] / (cost[:, systems:] + pair_cost + _TINY)
        return features
