"""The observations that have a row for every arm. Each function fills in the parts of a blank one."""

import math

import numpy as np

from rsenv.core import Array, Belief, Evidence, compiled, pick
from rsenv.envs.layout import ArmFeatures, ObservationParts
from rsenv.envs.look import Look
from rsenv.models.belief import BeliefArrays
from rsenv.record.curves.base import TINY
from rsenv.record.curves.regression import Regression
from rsenv.record.optima import Optima
from rsenv.record.planes import Planes

_USUAL_DEARNESS = 0.15  # puts that feature near a half at the default cost
_DESCRIBED = len(ArmFeatures._fields)


def features(parts: ObservationParts, look: Look, cost: float) -> None:
    evidence, view = look.evidence, look.belief.race.arrays
    terms = float(cost), float(evidence.goal.tolerance), float(evidence.goal.limit)
    _describe(parts.rows, parts.shared, look.arms, evidence.spec.system_of_arm, view, evidence.spent, *terms)
    if look.evidence.spec.argument.features:
        further = further_features(look.evidence, look.belief.race)[:, : _used(look)]
        parts.rows[:, : further.shape[1], _DESCRIBED:] = further


def statistics(parts: ObservationParts, look: Look, cost: float) -> None:
    if not isinstance(record := look.evidence.record, Optima):
        _raw(parts, look)
        return
    # Both arms of a system have the estimate of its optimum, and the variance that one call is worth.
    noise = look.evidence.posterior().noise
    figures = np.dstack([record.optimum.value, noise, record.decisions()])
    found = np.dstack([record.effort, np.tile(figures, (1, 2, 1))])[:, : _used(look)]
    parts.rows[:, : found.shape[1], : found.shape[2]] = found
    _raw_shared(parts.shared, look.evidence)


def history(parts: ObservationParts, look: Look, cost: float) -> None:
    evidence, record, systems = look.evidence, look.evidence.record, look.evidence.spec.systems
    assert evidence.latest is not None
    _raw(parts, look)
    parts.latest[:] = evidence.latest.entries
    if isinstance(record, Optima):
        places = record.curve.latest if isinstance(record.curve, Regression) else record.positions()
        parts.rows[:, :systems, 3 : 3 + places.shape[2]] = 2 * places - 1
        parts.rows[:, systems : _used(look)] = parts.rows[:, : _used(look) - systems]
    elif factors := evidence.spec.factors:
        parts.rows[:, :systems, 3 : 3 + len(factors.names)] = 2 * factors.scaled - 1


def _used(look: Look) -> int:
    assert look.arms is not None
    return int(np.count_nonzero(look.arms[0] >= 0))


def _raw(parts: ObservationParts, look: Look) -> None:
    record, seen, systems = look.evidence.record, look.evidence.outputs, look.evidence.spec.systems
    _moments(parts.rows, seen.count, seen.mean, seen.squares)
    if record.known_noise is not None:
        parts.rows[:, :systems, 2] = record.known_noise
    if isinstance(record, Planes):
        data, first = record.data.seen, record.data.inputs.first_inputs  # a source shows its first input
        _moments(parts.rows[:, systems:], data.count[:, first], data.mean[:, first], data.squares[:, first])
    _raw_shared(parts.shared, look.evidence)


def _raw_shared(shared: Array, evidence: Evidence) -> None:
    shared[:, 0] = 1 - np.minimum(evidence.spent / evidence.goal.limit, 1.0)
    shared[:, 1], shared[:, 2] = evidence.goal.tolerance, 1 / evidence.spec.systems


def further_features(evidence: Evidence, belief: Belief) -> Array:
    """(B, arms, spec.argument.features) scale-free numbers, for a problem whose argument adds any."""
    if isinstance(record := evidence.record, Optima):
        return _of_decisions(record, belief).clip(-1, 1)
    return _of_inputs(Planes.of(record), belief).clip(-1, 1)


def _of_decisions(record: Optima, belief: Belief) -> Array:
    shortfall, effort = record.optimum.shortfall, record.effort
    evaluates = np.broadcast_to(np.arange(record.spec.arms) >= record.spec.systems, effort.shape)
    against_tolerance = np.tile(shortfall / (shortfall + record.tolerance + TINY), 2)
    against_error = np.tile(shortfall / (shortfall + np.sqrt(belief.variance)), 2)
    share_of_calls = effort / np.tile(np.maximum(belief.count, 1), 2)
    return np.stack([evaluates, against_tolerance, against_error, share_of_calls], axis=-1)


def _of_inputs(record: Planes, belief: Belief) -> Array:
    """On the gap from the leader to the arm's system, or to the nearest rival: docs/input-data.md."""
    spec, systems, nearest = record.spec, record.spec.systems, belief.z.argmin(axis=1)
    found = record.contrasts(belief.leader)
    simulation, inputs = record.variances(found)
    scale = np.abs(found.gap) + record.tolerance + np.sqrt(simulation + inputs.sum(axis=2)) + TINY
    rows = np.arange(record.runs)[:, None]
    rival = np.where(belief.is_leader, nearest[:, None], np.arange(systems))
    partner = np.where(belief.is_leader, nearest[:, None], belief.leader[:, None])
    complete, cost = record.complete, record.effort_by_arm() * spec.prices
    pair_cost = (pick(cost, belief.leader) + pick(cost, nearest))[:, None]
    is_source = np.broadcast_to(spec.system_of_arm < 0, cost.shape)
    gap_of_arm = np.c_[rival, nearest[:, None].repeat(spec.arms - systems, axis=1)]
    simulation_error = (np.sqrt(simulation) / scale)[rows, gap_of_arm]
    of_sources = np.sqrt(pick(inputs, nearest)) / pick(scale, nearest)[:, None]
    input_error = np.c_[(np.sqrt(inputs.sum(axis=2)) / scale)[rows, rival], of_sources]
    cost_share = cost[:, systems:] / (cost[:, systems:] + pair_cost + TINY)
    balance = np.c_[complete <= complete[rows, partner], cost_share]
    return np.stack([is_source, simulation_error, input_error, balance], axis=-1)


@compiled
def _moments(rows: Array, count: Array, mean: Array, squares: Array) -> None:
    for run in range(len(count)):
        for at in range(count.shape[1]):
            rows[run, at, 0], rows[run, at, 1] = count[run, at], mean[run, at]
            rows[run, at, 2] = squares[run, at] / max(count[run, at] - 1, 1)


@compiled
def _describe(
    rows: Array,
    shared: Array,
    arms: Array,
    owners: Array,
    view: BeliefArrays,
    spent: Array,
    cost: float,
    tolerance: float,
    limit: float,
) -> None:
    variance, z, dof, efforts = view.variance, view.z, view.dof, view.price * view.noise / view.variance
    runs, systems = z.shape
    for run in range(runs):
        leader, nearest, remaining = view.leader[run], 0, max(limit - spent[run], 0.0)
        for system in range(systems):
            nearest = system if z[run, system] < z[run, nearest] else nearest
        for at in range(arms.shape[1]):
            arm = arms[run if len(arms) > 1 else 0, at]
            system = owners[arm]
            if arm < 0 or system < 0:
                continue
            other, effort = nearest if system == leader else leader, efforts[run, system]
            dearness, error = math.sqrt(cost * effort), math.sqrt(variance[run, system])
            row = ArmFeatures(
                is_leader=1.0 * (system == leader),
                closeness=2 / (2 + z[run, nearest if system == leader else system]),
                variance_share=variance[run, system] / (variance[run, system] + variance[run, other]),
                effort_share=effort / (effort + efforts[run, other]),
                dearness=dearness / (dearness + _USUAL_DEARNESS),
                budget_share=effort / (effort + remaining),
                inverse_dof=1 / dof[run, system],
                tolerance_share=tolerance / (tolerance + error) if tolerance > 0 else 0.0,
            )
            for column in range(_DESCRIBED):
                rows[run, at, column] = row[column]
        budget_left, closeness = 1 - min(spent[run] / limit, 1.0), 2 / (2 + z[run, nearest])
        shared[run, -3], shared[run, -2], shared[run, -1] = budget_left, closeness, 1 / systems
