"""Workers that join late, and large simulators that workers keep."""

import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import cloudpickle
import numpy as np
import pytest

from rsenv import select
from rsenv.workbench.executors import pools

OPTIONS = {"budget": 80, "confidence": None, "agent": "top-two", "seed": 0}


class Travelling(ThreadPoolExecutor):
    """Pickles each job, and weighs it. Before job `forgets`, its workers lose what they kept."""

    def __init__(self, forgets=None):
        super().__init__(2)
        self.sizes, self.forgets = [], forgets

    def submit(self, job):
        self.sizes.append(len(packed := cloudpickle.dumps(job)))
        if len(self.sizes) == self.forgets:
            sys.modules["_rsenv_worker"].studies.clear()
        return super().submit(cloudpickle.loads(packed))


@pytest.mark.parametrize("forgets", [None, 30])
@pytest.mark.parametrize("large", ["simulator", "systems"])
def test_what_is_large_travels_only_to_workers_that_lack_it(large, forgets):
    trace = np.random.default_rng(0).random(50_000)
    if large == "simulator":
        simulate, systems = lambda system, rng: system + rng.choice(trace), [0.0, 0.1]
    else:
        simulate, systems = lambda system, rng: rng.choice(system), [trace, trace + 0.1]
    with Travelling(forgets) as travelling, ThreadPoolExecutor(2) as threads:
        there, here = (select(simulate, systems, workers=each, **OPTIONS) for each in (travelling, threads))
    assert [(it.count, it.mean) for it in there.systems] == [(it.count, it.mean) for it in here.systems]
    assert sum(size > trace.nbytes for size in travelling.sizes) <= 10


class Growing(ThreadPoolExecutor):
    """Counts its workers as a Dask executor does."""

    def __init__(self):
        super().__init__(6)
        self._client, self.threads = self, {}

    def nthreads(self):
        return self.threads


def test_late_workers_are_used_and_the_journal_replays_it(tmp_path, monkeypatch):
    monkeypatch.setattr(pools, "_SECONDS_BETWEEN_COUNTS", 0.001)
    calls, meeting = [], threading.Barrier(4)

    def simulate(system, rng):
        calls.append(system)
        if len(calls) == 5:
            cluster.threads = {"late": 6}
        time.sleep(0.002)
        with lock:
            late.append(meets := bool(cluster.threads) and len(calls) > 45 and sum(late) < 4)
        if meets:
            meeting.wait(timeout=20)  # it breaks unless four calls run at once
        return system + rng.normal()

    lock, late, options = (
        threading.Lock(),
        [],
        OPTIONS | {"journal": tmp_path / "journal.jsonl", "budget": 200},
    )
    with Growing() as cluster:
        result = select(simulate, [0.0, 0.1], workers=cluster, **options)
    assert sum(late) == 4
    assert select(simulate, [0.0, 0.1], **options).systems == result.systems
    assert len(calls) == 200
