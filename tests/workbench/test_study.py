import copy
import heapq
from dataclasses import dataclass

import numpy as np
import pytest

from rsenv import SimulatorError, Study, UsageError, select
from rsenv.agents import TopTwo

SYSTEMS = [0.0, 0.3, 0.6, 1.0]


def simulate(system, rng):
    return system + rng.normal(size=11)[round(10 * system) % 11]  # so that sharing `rng` gains nothing


def finish(study, rng=None):
    """Tell all that is asked or, with `rng`, one waiting trial at a time, in any order."""
    while not study.done:
        trials = study.ask()
        for trial in trials if rng is None else [trials[rng.integers(len(trials))]]:
            study.tell(trial, simulate(trial.system, trial.rng))
    return study.result()


def test_select_is_a_loop_over_a_study():
    assert finish(Study(SYSTEMS, tolerance=0.3, seed=0)) == select(simulate, SYSTEMS, tolerance=0.3, seed=0)


@pytest.mark.parametrize("options", [{}, {"crn": False}, {"agent": "kn"}, {"budget": 101}])
def test_the_order_of_telling_and_a_look_at_the_result_change_nothing(options):
    options = {"tolerance": 0.4, "seed": 1, "workers": 6} | options
    study = Study(SYSTEMS, **options)
    for _ in range(45):
        trial = study.ask()[-1]
        study.tell(trial, simulate(trial.system, trial.rng))
        assert not study.result().reached
    result = finish(study, np.random.default_rng(0))
    assert result == finish(Study(SYSTEMS, **options))
    assert result.samples == sum(each.count for each in result.systems) <= options.get("budget", np.inf)


def test_a_replication_depends_only_on_seed_system_and_number():
    studies = [Study(SYSTEMS, tolerance=0.3, seed=2, agent=agent, workers=8) for agent in ("equal", "ocba")]
    outputs = []
    for study in studies:
        finish(study)
        outputs.append({(sample.system, sample.replication): sample.output for sample in study.history()})
    shared = outputs[0].keys() & outputs[1].keys()
    assert len(shared) > 50
    assert len({outputs[0][key] for key in shared}) == len(shared)
    assert all(outputs[0][key] == outputs[1][key] for key in shared)


def test_workers_stay_busy_when_run_times_vary():
    """On a simulated clock. Batches that wait for their slowest call would reach about 0.3."""
    study, rng = Study(np.linspace(0, 2, 50), tolerance=0.4, seed=0, workers=16), np.random.default_rng(0)
    clock, busy, running, started = 0.0, 0.0, [], set()
    while not study.done:
        for trial in [each for each in study.ask() if each not in started][: 16 - len(running)]:
            started.add(trial)
            busy += (seconds := rng.exponential())
            heapq.heappush(running, (clock + seconds, len(started), trial))
        clock, _, trial = heapq.heappop(running)
        study.tell(trial, simulate(trial.system, trial.rng))
    assert busy / (16 * clock) > 0.7


def test_there_is_a_result_before_any_output():
    for crn in (False, True):
        result = Study(SYSTEMS, tolerance=0.1, crn=crn).result()
        assert (result.samples, result.reached, result.contenders) == (0, False, tuple(SYSTEMS))


def test_a_bad_output_can_be_told_again_but_a_good_one_cannot():
    study, twin = Study(SYSTEMS, tolerance=0.1, seed=0), Study(SYSTEMS, tolerance=0.1, seed=0)
    trial = study.ask()[0]
    with pytest.raises(SimulatorError, match=r"replication 1 of system 0\.0 returned inf"):
        study.tell(trial, np.inf)
    with pytest.raises(UsageError, match="another study's"):
        twin.tell(trial, -1.0)
    study.tell(copy.deepcopy(trial), -1.0)
    with pytest.raises(UsageError, match="told already"):
        study.tell(trial, -1.0)
    assert study.history() == [(0.0, None, 1, -1.0)]
    assert study.result().systems[0].mean == -1.0


def test_a_study_survives_an_interrupt_inside_its_agent():
    interrupts = [False] * 5 + [True]

    @dataclass(frozen=True)
    class Interrupted(TopTwo):
        def scores(self, belief, rng):
            if interrupts and interrupts.pop(0):
                raise KeyboardInterrupt
            return super().scores(belief, rng)

    study = Study(SYSTEMS, tolerance=0.3, seed=0, agent=Interrupted())
    with pytest.raises(KeyboardInterrupt):
        finish(study)
    assert finish(study).systems == finish(Study(SYSTEMS, tolerance=0.3, seed=0, agent="top-two")).systems
