"""Running tasks on Dask: on threads, or on a distributed cluster."""

import ctypes
import os
import pickle
import platform
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cpcscreen import __version__
from cpcscreen.engine.cluster_map import ClusterError, ClusterMap, Task
from cpcscreen.storage.arrays import Array, side_by_side

_Receive = Callable[[int, Array], None]


class Progress(NamedTuple):
    stage: str
    done: int
    total: int
    # Of the whole job.
    fraction: float
    waiting_for: str | None = None


class Outputs:
    """The tasks' arrays. With a folder they stay on disk, and a run that is started again finds them."""

    def __init__(self, folder: Path | None, count: int, durable: bool) -> None:
        self._folder, self._count, self._durable = folder, count, durable
        self._held: dict[int, Array] = {}
        if folder:
            folder.mkdir(parents=True, exist_ok=True)

    def __len__(self) -> int:
        return self._count

    def path(self, index: int) -> Path:
        assert self._folder is not None
        return self._folder / f"{index}-of-{self._count}.npy"

    def pending(self) -> list[int]:
        return [index for index in range(self._count) if not (self._folder and self.path(index).exists())]

    def put(self, index: int, array: Array) -> None:
        if self._folder is None:
            self._held[index] = array
            return
        partial_path = self.path(index).with_suffix(".partial")
        with partial_path.open("wb") as file:
            # Not np.save, whose error for a full disk has no errno.
            np.lib.format.write_array_header_1_0(file, np.lib.format.header_data_from_array_1_0(array))
            file.write(array.tobytes("A"))
            if self._durable:
                file.flush()
                os.fsync(file.fileno())
        partial_path.replace(self.path(index))

    def each(self, rows: slice = slice(None)) -> Iterator[Array]:
        return (self.one(index, rows) for index in range(self._count))

    def one(self, index: int, rows: slice = slice(None)) -> Array:
        if self._folder is None:
            return self._held[index][rows]
        return np.array(np.load(self.path(index), mmap_mode="r")[rows])

    def joined(self, rows: slice = slice(None), axis: int = 0) -> Array:
        """All outputs side by side, cut to some rows first."""
        return side_by_side(list(self.each(rows)), axis)


@dataclass(frozen=True)
class Parked:
    """One task's output for a later task. It is read only when that one runs, or is sent to a worker."""

    outputs: Outputs
    index: int

    def __call__(self) -> Array:
        return self.outputs.one(self.index)

    def __reduce__(self) -> Any:
        return partial, (np.asarray, self())


@dataclass
class Run:
    """Where and how one job runs. `report` may raise to stop it."""

    client: Any = None
    threads: int | None = None
    block_size: int | None = None
    folder: Path | None = None
    report: Callable[[Progress], None] = lambda progress: None
    # Whether the folder must survive a loss of power.
    durable: bool = False
    # How many calls of `map` that count make up the whole job.
    n_stages: int = 1
    stages_done: int = 0
    # Whether even the shortest possible task takes seconds.
    has_slow_tasks: bool = False

    @contextmanager
    def within(self, name: str) -> Iterator[Path]:
        """Keep outputs in a folder of their own, and on disk even if this run has no folder."""
        outer = self.folder
        with nullcontext(outer) if outer else tempfile.TemporaryDirectory(prefix="cpcscreen-") as folder:
            self.folder = Path(folder, name)
            try:
                yield self.folder
            finally:
                self.folder = outer

    def one_thread_each(self) -> AbstractContextManager[Any]:
        """For tasks that multiply matrices. Dask sees to this on its workers, but not on its threads."""
        from threadpoolctl import threadpool_limits

        return nullcontext() if self.client else threadpool_limits(1, "blas")

    def map(self, stage: str, tasks: Sequence[Task], key: str | None = None, counts: bool = True) -> Outputs:
        """Run the tasks. Outputs go to the folder only if they have a `key` there."""
        outputs = Outputs(self.folder / key if self.folder and key else None, len(tasks), self.durable)
        to_do = {index: tasks[index] for index in outputs.pending()}
        done = len(tasks) - len(to_do)

        def tell(waiting_for: str | None = None) -> None:
            fraction = (self.stages_done + counts * done / max(len(tasks), 1)) / self.n_stages
            self.report(Progress(stage, done, len(tasks), min(fraction, 1.0), waiting_for))

        def receive(index: int, array: Array) -> None:
            nonlocal done
            outputs.put(index, array)
            done += 1
            tell()

        tell()
        if self.client is None:
            _on_threads(to_do, receive, self.threads)
        else:
            ClusterMap(self.client, run_pickled, to_do, self.has_slow_tasks).run(receive, tell)
        self.stages_done += counts
        return outputs


def active_client() -> Any:
    if "distributed" in sys.modules:
        with suppress(ValueError):
            return sys.modules["distributed"].default_client()
    return None


def _on_threads(tasks: dict[int, Task], receive: _Receive, threads: int | None) -> None:
    import dask.threaded

    # glibc keeps freed memory up to twice the largest block that it has freed. With less, each strip is paged in anew.
    np.empty(16 * 2**20, np.uint8)
    lock = threading.Lock()

    def run(index: int) -> None:
        array = tasks[index]()
        with lock:
            receive(index, array)

    graph = {("block", index): (partial(run, index),) for index in tasks}
    dask.threaded.get(graph, list(graph), num_workers=threads)  # type: ignore[arg-type,unused-ignore]


def run_pickled(version: str, payload: bytes) -> Array:
    """What a worker is sent. Every release keeps this name and signature, so that a mismatch is explained."""
    if version != __version__:
        raise ClusterError(
            f"A Dask worker has cpcscreen {__version__}, and the job comes from {version}. "
            "Install the same version everywhere."
        )
    _keep_freed_memory()
    task: Task = pickle.loads(payload)
    return task()


@cache
def _keep_freed_memory() -> None:
    """Dask has glibc hand freed memory back at once, so each strip's buffers would be paged in anew."""
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, mmap_threshold = -1, -3
        library = ctypes.CDLL(None)
        library.mallopt(trim_threshold, 64 * 2**20)
        library.mallopt(mmap_threshold, 32 * 2**20)
