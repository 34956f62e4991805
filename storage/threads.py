"""Using all cores on a stream of pieces, with the outcome that one core would give."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

Piece = TypeVar("Piece")
Answer = TypeVar("Answer")

# More would only wait for the one thread that reads the file, and each holds a piece in memory.
_MOST_THREADS = 8


def in_order(function: Callable[[Piece], Answer], pieces: Iterable[Piece]) -> Iterator[Answer]:
    """As `map`, a few pieces ahead. An error comes in its turn, even one in getting the next piece."""
    from dask.system import cpu_count

    if (n_threads := min(cpu_count(), _MOST_THREADS)) == 1:  # it knows a container's limit
        yield from map(function, pieces)
        return
    pending, upcoming, failure = deque[Future[Answer]](), iter(pieces), None
    with ThreadPoolExecutor(n_threads, "import") as pool:
        while True:
            try:
                pending.append(pool.submit(function, next(upcoming)))
            except StopIteration:
                break
            except Exception as error:
                failure = error
                break
            if len(pending) > n_threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    if failure:
        raise failure
