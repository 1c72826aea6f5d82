"""The estimator for systems that are simulated under an estimate of their inputs."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rsenv.base.batch import Array, filled, one_hot, pick
from rsenv.estimates.base import Estimator, Pairs
from rsenv.estimates.belief import Belief, led_by
from rsenv.estimates.guard import Guard, tail_of_pairs
from rsenv.estimates.inputs.contrasts import Contrasts, History, Margins, champions, contrast_all
from rsenv.estimates.inputs.data import DataEstimates
from rsenv.estimates.jumps import UNSEEN_JUMPS
from rsenv.estimates.table import ReplicationTable
from rsenv.spec import Spec
from rsenv.spec.inputs import calls_to_reach, nth_probed

_TINY = 1e-280
# The error in the inputs calls for many replications anyway, so the guard on outputs may fade sooner.
_GUARD = Guard(fading=100.0)
# A belief holds differences from one system, so that one's own variance is only a token share of theirs.
_BASE_SHARE = 1e-4


@dataclass
class Planes(Estimator):
    """A replication and its probes give a plane over the inputs. `outputs` leaves out the probes."""

    data: DataEstimates
    table: ReplicationTable  # see `History`
    probes: Array  # (B, K) probe calls so far
    ruled_out: Array  # (B, K) the rivals that the agent has eliminated
    given_up: Array  # (B, K) those that it has left for want of data

    @classmethod
    def begin(cls, spec: Spec, tolerance: float, runs: int) -> Self:
        data = DataEstimates.empty(spec, runs)
        table = ReplicationTable.empty(runs, spec.systems, 1 + 3 * data.inputs.size)
        marks = filled((runs, spec.systems), probes=0, ruled_out=False, given_up=False)
        return cls.fresh(spec, tolerance, runs, data=data, table=table, **marks)

    def add(self, run: Array, system: Array, slot: Array, moved: Array, step: Array, value: Array) -> None:
        """Take in N outputs for these table slots. A probe has `moved` an input by `step`; others, −1."""
        records, new = self.table.records, moved < 0
        records[run[new], slot[new], 0] = value[new]
        self.outputs.add(run[new], system[new], value[new])
        run, system, slot, moved, step, value = (it[~new] for it in (run, system, slot, moved, step, value))
        records[run, slot, 1 + self.data.inputs.size + moved] = (value - records[run, slot, 0]) / step
        records[run, slot, 1 + 2 * self.data.inputs.size + moved] = step
        np.add.at(self.probes, (run, system), 1)

    def effort_by_arm(self) -> Array:
        return np.concatenate([self.outputs.count + self.probes, self.data.count], axis=1)

    def calls_until(self, replications: Array) -> Array:
        """(B, K) the calls that bring each system to `replications`, probes included."""
        made = self.outputs.count + self.probes
        return np.maximum(calls_to_reach(replications, self.data.inputs.size) - made, 0)

    @property
    def complete(self) -> Array:
        """(B, K) the replications before the first whose probes are still due."""
        return np.minimum(self.outputs.count, nth_probed(self.probes // self.data.inputs.size))

    def champion(self) -> Array:
        """(B,) the system that looks highest among those not ruled out."""
        return champions(self._history(), ~self.ruled_out)

    def contrasts(self, reference: Array, wanted: Array | None = None) -> Contrasts:
        """System `reference` (B,) less each of the `wanted` (B, K), or all. Under 0, each by itself."""
        wanted = np.ones(self.ruled_out.shape, dtype=bool) if wanted is None else wanted
        found = Contrasts(*contrast_all(self._history(), reference, wanted))
        if not self.spec.guarded:
            found.bend[:] = 0
        if not self.outputs.repeats.any():
            return found
        unseen = UNSEEN_JUMPS * self.unseen_jump()
        unseen = unseen + np.where(reference < 0, 0.0, pick(unseen, reference))[:, None]
        return found._replace(squares=found.squares + unseen)

    def _history(self) -> History:
        moves = bool(np.isinf(self.data.inputs.available).any())
        return History(self.table.records, self.table.start, self.complete, self.data.seen.mean, moves)

    def margins(self, contrasts: Contrasts, pairs: Pairs, alpha: float) -> Margins:
        """Half of `alpha` goes to the inputs' estimates, and half to the pairs."""
        margins = contrasts.bounds(
            alpha / 2 / (pairs.ahead * pairs.behind), self.data.radius(alpha / 2), pairs.sign
        )
        if not self.spec.guarded:
            return margins
        tails, complete = _GUARD.tails(self.outputs), self.complete
        tail = tail_of_pairs(self.outputs, tails, pairs, contrasts.planes, contrasts.squares)
        least = _GUARD.margin(tail, np.minimum(complete, pick(complete, pairs.base)[:, None]))
        return margins._replace(simulation=np.maximum(margins.simulation, least))

    def leads(self, pairs: Pairs, alpha: float, sharp: bool = False) -> Array:
        rivals = (sharp | ~self.ruled_out) & ~one_hot(pairs.base, self.spec.systems)
        found = self.contrasts(pairs.base, rivals)
        return np.where(rivals, self.margins(found, pairs, alpha).total - pairs.sign * found.gap, 0.0)

    def belief(self, base: Array | None = None) -> Belief:
        """Each system's variance is that of its difference from the base, input error included."""
        centre = self.champion() if base is None else base
        is_centre, count = one_hot(centre, self.spec.systems), self.outputs.count + self.probes
        found = self.contrasts(centre)
        simulation, inputs = self._variances(found)
        variance = np.maximum(simulation + inputs.sum(axis=2), _TINY)
        # Welch and Satterthwaite's degrees of freedom.
        spread = (simulation / variance) ** 2 / np.maximum(found.planes - 1, 1)
        data_dof = np.maximum(self.data.count - 1, 1)[:, None]
        spread += ((inputs / variance[..., None]) ** 2 / data_dof).sum(axis=2)
        nearest = np.where(is_centre, np.inf, variance).min(axis=1, keepdims=True)
        variance = np.where(is_centre, _BASE_SHARE * nearest, variance)
        level = pick(self.contrasts(np.full(self.runs, -1), is_centre).gap, centre)[:, None]
        mean = np.where(is_centre, level, level - found.gap)
        mean, dof = led_by(centre, mean) if base is None else mean, 1 / np.maximum(spread, 1e-6)
        belief = self.belief_from(mean, variance, dof, variance * np.maximum(count, 1), count)
        belief.active = ~self.ruled_out
        return belief

    def _variances(self, found: Contrasts) -> tuple[Array, Array]:
        """The variance of each gap that is due to simulation (B, K), and to each source of data (B, K, S)."""
        errors = found.standard_errors(self.data.error)
        return errors.simulation**2, self.data.inputs.by_source(errors.inputs**2 + errors.slopes**2)

    def intervals(self, lower_level: float, upper_level: float) -> tuple[Array, Array]:
        own = self.contrasts(np.full(self.runs, -1))
        below = own.bounds(lower_level / 2, self.data.radius(lower_level / 2), 1).total
        above = own.bounds(upper_level / 2, self.data.radius(upper_level / 2), -1).total
        return self.clipped(own.gap - below, own.gap + above)

    def statistics(self) -> Array:
        """The arm of a data source has those of its first input."""
        seen, first = self.data.seen, self.data.inputs.first_inputs
        sources = np.stack([seen.count, seen.mean, seen.variance], axis=-1)[:, first]
        return np.concatenate([super().statistics(), sources], axis=1)

    def extra_features(self, belief: Belief) -> Array:
        """On the gap from the leader to the arm's system, or to the nearest rival: docs/input-data.md."""
        spec, systems, nearest = self.spec, self.spec.systems, belief.z.argmin(axis=1)
        found = self.contrasts(belief.leader)
        simulation, inputs = self._variances(found)
        scale = np.abs(found.gap) + self.tolerance + np.sqrt(simulation + inputs.sum(axis=2)) + _TINY
        rows = np.arange(self.runs)[:, None]
        rival = np.where(belief.is_leader, nearest[:, None], np.arange(systems))
        partner = np.where(belief.is_leader, nearest[:, None], belief.leader[:, None])
        complete, cost = self.complete, self.effort_by_arm() * spec.prices
        pair_cost = (pick(cost, belief.leader) + pick(cost, nearest))[:, None]
        is_source = np.broadcast_to(spec.system_of_arm < 0, cost.shape)
        gap_of_arm = np.c_[rival, nearest[:, None].repeat(spec.arms - systems, axis=1)]
        simulation_error = (np.sqrt(simulation) / scale)[rows, gap_of_arm]
        of_sources = np.sqrt(pick(inputs, nearest)) / pick(scale, nearest)[:, None]
        input_error = np.c_[(np.sqrt(inputs.sum(axis=2)) / scale)[rows, rival], of_sources]
        cost_share = cost[:, systems:] / (cost[:, systems:] + pair_cost + _TINY)
        balance = np.c_[complete <= complete[rows, partner], cost_share]
        return np.stack([is_source, simulation_error, input_error, balance], axis=-1)
