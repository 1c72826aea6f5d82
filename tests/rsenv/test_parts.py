"""What holds for every record, model, proof and sampler."""

import copy
import dataclasses

import numpy as np
import pytest

import rsenv
from rsenv.base.json_values import json_value
from rsenv.envs.interface import Interface
from rsenv.envs.look import Look
from rsenv.loop import first_stage
from rsenv.problems import PROBLEMS, make_problem
from rsenv.record.table import ReplicationTable
from rsenv.rules import RULES


def opened(name):
    problem = make_problem(name, **({"size": 5} if name == "flow-line" else {}))
    rng = np.random.default_rng(0)
    instances = problem.draw(2, rng)
    evidence = instances.blank(problem.spec, rsenv.Goal(0.1, 0.9))
    instances.answer(first_stage(evidence), rng)
    return evidence


def within_reach(thing):
    yield thing
    if dataclasses.is_dataclass(thing):
        parts = [getattr(thing, each.name) for each in dataclasses.fields(thing)]
    else:
        parts = thing.values() if isinstance(thing, dict) else thing if isinstance(thing, tuple) else ()
    for part in parts:
        yield from within_reach(part)


@pytest.mark.parametrize("name", PROBLEMS)
def test_no_query_changes_the_evidence(name):
    evidence = opened(name)
    unjudged = copy.deepcopy(evidence.record)
    RULES["certified"].update(evidence, belief := evidence.belief())
    np.testing.assert_equal(json_value(evidence.outputs), json_value(unjudged.outputs))
    before = copy.deepcopy(evidence)
    for rule in RULES.values():
        if rule.promise != "proved" or evidence.known_noise is not None:
            rule.judge(evidence, belief)
    evidence.open_comparisons(1 - belief.leader % 2)
    evidence.goal.question.lead_intervals(evidence, belief.leader, 0.1)
    evidence.proof.intervals(evidence.record, 0.1, 0.1)
    Interface(evidence.spec, 0.0).observe(Look(evidence))
    evidence.allocation(np.ones(belief.mean.shape, int))
    for part in ("record", "proof"):
        np.testing.assert_equal(json_value(getattr(evidence, part)), json_value(getattr(before, part)))
    assert not evidence.notes


@pytest.mark.parametrize("name", PROBLEMS)
def test_no_truth_is_within_an_agents_reach(name):
    constants = type(make_problem("quadratic-input").ideal_constants())
    held = list(within_reach(opened(name)))
    assert len(held) > 30
    assert not any(isinstance(each, rsenv.Instances | rsenv.Problem | constants) for each in held)


def test_a_table_keeps_every_replication_however_unequally_it_grows():
    rng, table, length = np.random.default_rng(0), ReplicationTable.empty(3, 5, 1), np.zeros((3, 5), int)
    for _ in range(60):
        later = length + rng.integers(20, size=(3, 5)) * (rng.random((3, 5)) < [0.9, 0.3, 0.1, 0.1, 0])
        table.reserve(later)
        for run, system in np.ndindex(3, 5):
            new = np.arange(length[run, system], later[run, system])
            table.records[run, table.start[run, system] + new, 0] = 1000 * system + new
        length = later
    for run, system in np.ndindex(3, 5):
        kept = table.records[run, table.start[run, system] :, 0][: length[run, system]]
        assert kept.tolist() == (1000 * system + np.arange(length[run, system])).tolist()
    assert table.records.shape[1] < 2 * length.sum(axis=1).max()
