"""Using all cores on a stream of pieces, with the outcome that one core would give."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

Piece = TypeVar("Piece")
Answer = TypeVar("Answer")

# More would only wait for the one thread that reads the file, and each holds a piece in memory.
_MOST_THREADS = 8


class Threads:
    def __init__(self, pool: ThreadPoolExecutor | None = None, count: int = 1) -> None:
        self._pool, self.count = pool, count

    def in_order(self, function: Callable[[Piece], Answer], pieces: Iterable[Piece]) -> Iterator[Answer]:
        """As `map`, a few pieces ahead. An error comes in its turn, even one in getting the next piece."""
        if self._pool is None:
            yield from map(function, pieces)
            return
        pending, upcoming, failure = deque[Future[Answer]](), iter(pieces), None
        while True:
            try:
                pending.append(self._pool.submit(function, next(upcoming)))
            except StopIteration:
                break
            except Exception as error:
                failure = error
                break
            if len(pending) > self.count:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
        if failure:
            raise failure


@contextmanager
def all_cores() -> Iterator[Threads]:
    """Not for use inside a generator: the collector may close that at any point, and joining there can deadlock."""
    from dask.system import cpu_count

    count = min(cpu_count(), _MOST_THREADS)  # it knows a container's limit
    with ThreadPoolExecutor(count, "import") as pool:
        yield Threads(pool if count > 1 else None, count)
