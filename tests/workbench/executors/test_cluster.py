"""Jobs on a Dask cluster whose workers are threads of this process."""

import threading
import time

import pytest

from rsenv.workbench.executors import cluster
from rsenv.workbench.executors.jobs import run_jobs

distributed = pytest.importorskip("distributed")
PATIENCE = 30  # seconds


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with distributed.Client(
        processes=False,
        n_workers=2,
        threads_per_worker=1,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        local_directory=tmp_path_factory.mktemp("dask"),
        set_as_default=False,
    ) as client:
        yield client


def eventually(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.01)
    return condition()


def test_an_answer_counts_though_its_worker_is_lost_as_it_arrives(client, monkeypatch):
    fetch, lost = client._gather, []

    async def fetch_then_lose(tasks):
        answers = await fetch(tasks)
        for task in tasks:
            client._handle_lost_data(task.key)
            lost.append(task.status)
        return answers

    monkeypatch.setattr(client, "_gather", fetch_then_lose)
    assert list(run_jobs([lambda: (1.5, None)], client.get_executor(pure=False))) == [(1.5, None)]
    assert lost == ["lost"]


def test_an_answer_that_cannot_be_fetched_is_an_error_and_not_an_endless_wait(client, monkeypatch):
    async def fail(tasks):
        raise OSError("the connection broke")

    monkeypatch.setattr(client, "_gather", fail)
    with pytest.raises(OSError, match="the connection broke"):
        cluster.submit(client.get_executor(pure=False), int).result(PATIENCE)


def test_a_jobs_own_error_arrives(client):
    with pytest.raises(ZeroDivisionError):
        list(run_jobs([lambda: 1 / 0], client.get_executor(pure=False)))


@pytest.mark.parametrize("worker", [0, 1])
def test_the_executors_options_are_kept(client, worker):
    executor = client.get_executor(pure=False, workers=[worker])
    assert list(run_jobs([lambda: distributed.get_worker().name] * 6, executor)) == [worker] * 6


@pytest.mark.parametrize("by", ["rsenv", "dask"])
def test_cancelling_on_either_side_reaches_the_other(client, by):
    before, ended = set(client.futures), threading.Event()
    future = cluster.submit(client.get_executor(pure=False, workers=["absent"]), int)
    future.add_done_callback(lambda _: ended.set())
    (key,) = set(client.futures) - before
    tasks = client.cluster.scheduler.tasks
    assert eventually(lambda: key in tasks)
    if by == "rsenv":
        future.cancel()
    else:
        client.cancel([distributed.Future(key, client)])
    assert ended.wait(PATIENCE)
    assert future.cancelled()
    assert eventually(lambda: key not in tasks)
