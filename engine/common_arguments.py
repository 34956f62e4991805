"""What all of a map's tasks have in common, such as the design, goes to each worker once.

Dask's own ways are no use here: scattered data dies with its worker, and the result of a task draws all that depend
on it to one worker. So each worker keeps a copy, and one that lacks it says so and gets it with the task.
"""

import pickle
import threading
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial
from typing import Any

from cpcscreen.storage.arrays import Array

# Less than this is quicker to send with each task than in a message of its own.
_SMALL_BYTES = 2**14
# A job's caller may die, so a worker forgets by itself.
_IDLE_SECONDS, _MOST_KEPT = 15, 3


class CommonArguments:
    """Those positional arguments that are the very same object in each task."""

    def __init__(self, name: str, tasks: Collection[Any]) -> None:
        self.name, common = name, dict[int, Any]()
        if len(tasks) > 1 and all(isinstance(task, partial) for task in tasks):
            # Tasks with fewer arguments share only as many.
            columns = zip(*(task.args for task in tasks), strict=False)
            common = {place: first for place, (first, *rest) in enumerate(columns) if all(one is first for one in rest)}
        self._places, self.pickled = set(common), pickle.dumps(common, pickle.HIGHEST_PROTOCOL)

    @property
    def are_small(self) -> bool:
        return len(self.pickled) < _SMALL_BYTES

    def left_out_of(self, task: Any, attached: bool) -> Callable[[], Array | None]:
        """The task for a worker, which gives None if it lacks them."""
        if not self._places:
            return task  # type: ignore[no-any-return]
        own = {place: argument for place, argument in enumerate(task.args) if place not in self._places}
        function = partial(task.func, **task.keywords)
        return partial(_run, self.name, self.pickled if attached or self.are_small else None, function, own)


@dataclass
class _Kept:
    """Unpickled once, so that what one task works out from them serves the next."""

    arguments: bytes | dict[int, Any]
    used_at: float


_kept: dict[str, _Kept] = {}
_lock = threading.RLock()


def keep(name: str, pickled: bytes) -> None:
    """On a worker."""
    with _lock:
        if name not in _kept:
            if len(_kept) == _MOST_KEPT:
                del _kept[min(_kept, key=lambda other: _kept[other].used_at)]
            _kept[name] = _Kept(pickled, time.monotonic())
            _forget_when_idle(name)


def _forget_when_idle(name: str) -> None:
    with _lock:
        if name in _kept and time.monotonic() - _kept[name].used_at < _IDLE_SECONDS:
            timer = threading.Timer(_IDLE_SECONDS / 3, _forget_when_idle, [name])
            timer.daemon = True
            timer.start()
        else:
            _kept.pop(name, None)


def _run(name: str, pickled: bytes | None, function: Callable[..., Array], own: dict[int, Any]) -> Array | None:
    with _lock:
        if pickled is not None:
            keep(name, pickled)
        if (kept := _kept.get(name)) is None:
            return None
        kept.used_at = time.monotonic()
    # Outside the lock, since it may import for seconds, and `keep` runs in the worker's event loop.
    if isinstance(common := kept.arguments, bytes):
        common = kept.arguments = pickle.loads(common)
    arguments = common | own
    return function(*(arguments[place] for place in range(len(arguments))))
