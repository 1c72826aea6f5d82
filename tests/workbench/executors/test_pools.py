import os
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from multiprocessing import get_context

import pytest

from rsenv import SimulatorError, Study, UsageError, select
from rsenv.workbench.executors.cluster import open_cluster
from rsenv.workbench.executors.jobs import run_jobs
from rsenv.workbench.executors.pools import count_workers

SYSTEMS = [0.0, 0.5, 1.0]
OPTIONS = {"tolerance": 0.4, "seed": 0}


def simulator(dies_once_at=None):
    """A closure, which plain pickle cannot send. The call that makes the file ends its process."""

    def simulate(system, rng):
        if dies_once_at is not None and system == 0.5:
            try:
                os.close(os.open(dies_once_at, os.O_CREAT | os.O_EXCL))
                os._exit(1)
            except FileExistsError:
                pass
        return system + rng.normal()

    return simulate


@pytest.fixture(scope="module")
def expected():
    study = Study(SYSTEMS, workers=2, **OPTIONS)
    while not study.done:
        for trial in study.ask():
            study.tell(trial, simulator()(trial.system, trial.rng))
    return study.result()


def test_fast_finishers_do_not_bias_the_answer(expected):
    calls = []

    def slow_when_high(system, rng):
        calls.append(output := simulator()(system, rng))
        time.sleep(0.003 * (output > system))
        return output

    with ThreadPoolExecutor(2) as threads:
        assert select(slow_when_high, SYSTEMS, workers=threads, **OPTIONS) == expected
        assert threads.submit(len, calls).result() == expected.samples


def test_a_closure_reaches_a_standard_process_pool(expected):
    with ProcessPoolExecutor(2, get_context("spawn")) as processes:
        assert select(simulator(), SYSTEMS, workers=processes, **OPTIONS) == expected
        with pytest.raises(SimulatorError, match="takes no more work"):
            select(lambda system, rng: os._exit(1), SYSTEMS, workers=processes, **OPTIONS)


def test_a_lost_workers_replication_is_run_again(expected, tmp_path):
    assert select(simulator(tmp_path / "died"), SYSTEMS, workers=2, **OPTIONS) == expected
    assert (tmp_path / "died").exists()


def test_a_replication_that_always_kills_its_worker_is_named():
    with pytest.raises(SimulatorError, match=r"of system 1\.0 lost its worker .*EXIT\(3\)") as caught:
        select(lambda system, rng: os._exit(3) if system == 1 else 0, SYSTEMS, workers=2, **OPTIONS)
    assert len(caught.value.study.history()) >= 18


def test_an_error_that_cannot_be_unpickled_keeps_its_message():
    class Picky(Exception):
        def __init__(self, one, two):
            super().__init__(f"{one} and {two}")

    def simulate(system, rng):
        raise Picky("this", "that")

    with pytest.raises(SimulatorError, match="Picky: this and that"):
        select(simulate, SYSTEMS, workers=2, **OPTIONS)


def test_a_simulator_that_cannot_travel_is_refused():
    lock = threading.Lock()
    with pytest.raises(UsageError, match="ThreadPoolExecutor"):
        select(lambda system, rng: lock.locked(), SYSTEMS, workers=2, **OPTIONS)


def test_jobs_come_back_in_order_and_are_not_all_started_at_once():
    started = []

    def job(number):
        started.append(number)
        time.sleep(0.2 * (number == 0))
        return number

    with ThreadPoolExecutor(2) as threads:
        answers = run_jobs((partial(job, number) for number in range(100)), threads)
        assert next(answers) == 0
        assert len(started) <= 16
        assert list(answers) == list(range(1, 100))


def test_jobs_survive_a_lost_worker(tmp_path):
    class Still:
        def normal(self):
            return 0

    assert (
        list(run_jobs([partial(simulator(tmp_path / "died"), each, Still()) for each in SYSTEMS], 2))
        == SYSTEMS
    )


def test_a_dask_cluster_gives_the_same_answer_and_survives_a_lost_worker(expected, tmp_path):
    distributed = pytest.importorskip("distributed")
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, local_directory=tmp_path, **loopback
        ) as cluster,
        open_cluster(cluster.scheduler_address) as executor,
    ):
        assert count_workers(executor) == 2
        assert select(simulator(tmp_path / "died"), SYSTEMS, workers=executor, **OPTIONS) == expected
    assert (tmp_path / "died").exists()
