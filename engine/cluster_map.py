"""Getting a list of tasks done by a distributed cluster, whose workers may come, go, pause or die."""

import asyncio
import pickle
import queue
import threading
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, NamedTuple

from cpcscreen import __version__
from cpcscreen.engine.common_arguments import CommonArguments, keep
from cpcscreen.storage.arrays import Array

# A task needs no state, and running it twice is harmless.
Task = Callable[[], Array]

_SURVEY_SECONDS = 0.5
_PAUSE_PATIENCE_SECONDS = 5
_SERVING_SECONDS = 5
# Enough to ask for 200 threads, since Dask wants five seconds of work for each.
_MOST_STAND_INS = 1000
_slow_slots: dict[str, threading.Semaphore] = {}


class ClusterError(OSError):
    """The cluster cannot do this job."""

    # Workers raise it, so every release must find it in the same place.
    __module__ = "cpcscreen.engine.running"


class ClusterLostError(ClusterError):
    """The scheduler went away. The job can go on when it is back."""


class Workers(NamedTuple):
    """Dask pauses a worker that is near its memory limit. It still answers, but starts nothing."""

    # The threads of each worker that takes tasks.
    running: dict[str, int]
    paused: list[str]

    @classmethod
    def of(cls, client: Any) -> "Workers":
        with _reaching_scheduler():
            if client.status != "running":
                raise OSError(client.status)
            workers = client.scheduler_info(n_workers=-1)["workers"].items()
        return cls(
            {address: worker["nthreads"] for address, worker in workers if worker["status"] == "running"},
            [address for address, worker in workers if worker["status"] == "paused"],
        )

    @property
    def n_threads(self) -> int:
        return sum(self.running.values())

    @property
    def awaited(self) -> str | None:
        if self.running:
            return None
        if self.paused:
            return "a Dask worker to resume. All are paused near their memory limit, which may need to be raised"
        return "a Dask worker to join the cluster"


@contextmanager
def _reaching_scheduler() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # a closed client raises a bare Exception
        raise ClusterLostError(f"The connection to the Dask scheduler was lost ({error}).") from None


class _Fetching(NamedTuple):
    task: int
    future: Any
    answer: "Future[Array | Exception | None]"


async def _result_or_error(future: Any) -> Any:
    try:
        return await future
    except Exception as error:  # asyncio would take Dask's own CancelledError for a cancellation of this
        return error


class ClusterMap:
    """Only a few tasks are submitted at a time, so jobs take turns and a cancelled one stops soon.

    `entry` is what a worker calls, with our version and a pickled task.
    """

    def __init__(self, client: Any, entry: Callable[..., Array], tasks: dict[int, Task], are_slow: bool) -> None:
        self._client, self._entry, self._tasks, self._are_slow = client, entry, tasks, are_slow
        # Equal keys would let one job cancel another's tasks.
        self._prefix = f"cpcscreen-{uuid.uuid4().hex}"
        self._in_flight: dict[int, list[Any]] = {}
        self._finished: queue.SimpleQueue[tuple[int, Any]] = queue.SimpleQueue()
        self._n_copies = Counter[int]()
        self._suspects: set[int] = set()
        self._paused_since: dict[str, float] = {}
        self._stand_ins: list[Any] = []
        self._common, self._served = CommonArguments(self._prefix, tasks.values()), set[str]()

    def run(self, receive: Callable[[int, Array], None], tell: Callable[[str | None], None]) -> None:
        waiting, began, surveyed_at = list(reversed(self._tasks)), time.monotonic(), float("-inf")
        fetching: _Fetching | None = None
        try:
            while waiting or self._in_flight:
                if time.monotonic() - surveyed_at >= _SURVEY_SECONDS:
                    workers, surveyed_at = Workers.of(self._client), time.monotonic()
                    self._serve_new(workers)
                    self._copy_stranded_tasks(workers)
                    self._show_demand(len(waiting) if surveyed_at - began > 2 * _SURVEY_SECONDS else 0)
                    tell(workers.awaited)
                while waiting and len(self._in_flight) < (1 if self._are_slow else 2) * max(workers.n_threads, 1):
                    self._submit(waiting.pop())
                fetching = fetching or self._fetch_next()
                if fetching and wait([fetching.answer], _SURVEY_SECONDS).done:
                    (index, future, answer), fetching = fetching, None
                    if (array := self._outcome(index, future, answer.result())) is not None:
                        self._release(index)
                        receive(index, array)
        finally:
            if fetching:
                fetching.answer.cancel()
            for index in list(self._in_flight):
                self._release(index)
            self._show_demand(0)

    def _fetch_next(self) -> _Fetching | None:
        """In the background: a result that is lost with its worker does not come until there is another worker."""
        try:
            index, future = self._finished.get(timeout=_SURVEY_SECONDS)
        except queue.Empty:
            return None
        if index not in self._in_flight:
            return None
        with _reaching_scheduler():
            loop = self._client.loop.asyncio_loop
            return _Fetching(index, future, asyncio.run_coroutine_threadsafe(_result_or_error(future), loop))

    def _show_demand(self, n_waiting: int) -> None:
        """An adaptive cluster sizes itself by the tasks that its scheduler sees, so those held back have stand-ins.

        They ask for a resource that no worker has. So they carry no data, never run, and stand in no other job's way.
        """
        count = min(n_waiting, _MOST_STAND_INS)
        if count and not self._stand_ins:
            keys = [(self._prefix, "waiting", k) for k in range(count)]
            with _reaching_scheduler():
                self._stand_ins = self._client.map(int, range(count), key=keys, resources={"cpcscreen-stand-in": 1})
        while len(self._stand_ins) > count:
            self._stand_ins.pop().release()

    def _serve_new(self, workers: Workers) -> None:
        """If this fails, the tasks find out."""
        if not self._common.are_small and (new := [one for one in workers.running if one not in self._served]):
            self._served.update(new)
            with suppress(Exception):
                common = self._common
                self._client.run(
                    keep, common.name, common.pickled, workers=new, on_error="ignore", callback_timeout=_SERVING_SECONDS
                )

    def _submit(self, index: int) -> None:
        task = self._common.left_out_of(self._tasks[index], attached=self._n_copies[index] > 0)
        task = partial(_counting_starts, self._name(index), task) if index in self._suspects else task
        task = partial(_beside_other_tasks, task) if self._are_slow else task
        payload = pickle.dumps(task, pickle.HIGHEST_PROTOCOL)
        self._n_copies[index] += 1
        with _reaching_scheduler():
            key = (self._prefix, index, self._n_copies[index])
            future = self._client.submit(self._entry, __version__, payload, key=key)
        self._in_flight.setdefault(index, []).append(future)
        future.add_done_callback(lambda done: self._finished.put((index, done)))

    def _name(self, index: int) -> str:
        return f"{self._prefix}-{index}"

    def _release(self, index: int) -> None:
        for future in self._in_flight.pop(index):
            future.release()

    def _copy_stranded_tasks(self, workers: Workers) -> None:
        """Dask can leave a task on a paused worker for ever. It is copied, not moved, as it may be at work there."""
        now = time.monotonic()
        self._paused_since = {address: self._paused_since.get(address, now) for address in workers.paused}
        stuck = [address for address, since in self._paused_since.items() if now - since > _PAUSE_PATIENCE_SECONDS]
        if not (stuck and workers.running):
            return
        with _reaching_scheduler():
            stranded = {key for keys in self._client.processing(stuck).values() for key in keys}
        for index, futures in self._in_flight.items():
            if all(future.key in stranded for future in futures):
                self._submit(index)

    def _outcome(self, index: int, future: Any, answer: Array | Exception | None) -> Array | None:
        """None if the task has been submitted again."""
        from distributed import KilledWorker

        if isinstance(answer, KilledWorker):
            self._try_again(index, answer.allowed_failures)
            self._in_flight[index].remove(future)
            return None
        if isinstance(answer, Exception):
            is_tasks_own = future.status == "error"
            raise answer if is_tasks_own else ClusterLostError("The connection to the Dask scheduler was lost.")
        if answer is None:  # its worker lacked the common arguments
            self._in_flight[index].remove(future)
            future.release()
            self._submit(index)
        return answer

    def _try_again(self, index: int, allowed_failures: int) -> None:
        """Dask blames every task that a dead worker held, also those that only waited behind the culprit."""
        with _reaching_scheduler():
            n_starts = self._client.get_metadata(self._name(index), 0)
        if n_starts > allowed_failures:
            raise ClusterError(
                f"A block of this job killed its worker {n_starts} times in a row. "
                "The usual cause is too little memory: raise the workers' limit, or see their logs."
            ) from None
        self._suspects.add(index)
        self._submit(index)


def _counting_starts(name: str, task: Callable[[], Array | None]) -> Array | None:
    from distributed import get_client

    client = get_client()
    client.set_metadata(name, client.get_metadata(name, 0) + 1)
    return task()


def _beside_other_tasks(task: Callable[[], Array | None]) -> Array | None:
    """Give the worker's thread back, so that other jobs need not wait for a task that cannot be cut shorter."""
    from distributed import get_worker, secede

    worker = get_worker()
    secede()
    with _slow_slots.setdefault(worker.address, threading.Semaphore(worker.state.nthreads)):
        return task()
