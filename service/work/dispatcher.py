"""Starting the unfinished rows of a table on threads, fairly among their owners."""

import itertools
import threading
import time
from collections import Counter
from collections.abc import Generator
from contextlib import closing, suppress
from dataclasses import dataclass, field
from typing import Any, Protocol

from cpcscreen.engine.running import Progress
from cpcscreen.service.logs import log, log_context, logger
from cpcscreen.service.records.catalog import Catalog, Record
from cpcscreen.service.records.database import Table
from cpcscreen.service.work.processes import CrashedError

# Only the death of a row's own process counts. The server's cannot be its fault.
MOST_CRASHES = 5


class StoppedError(Exception):
    """The work was cancelled, or the server is stopping."""


@dataclass
class Work:
    """A row that a thread is working on."""

    owner: str
    stop: threading.Event = field(default_factory=threading.Event)
    progress: Progress | None = None
    furthest: float = 0.0
    thread: threading.Thread | None = None

    # When it was first seen to advance, and how far it was.
    _outset: tuple[float, float] | None = None

    def follow(self, call: Generator[Any]) -> Generator[Any]:
        """Pass on a process's messages and ticks, and end it when told to stop."""
        with closing(call):
            for message in call:
                if self.stop.is_set():
                    raise StoppedError
                yield message

    def report(self, progress: Progress) -> None:
        # After a lost scheduler the job begins again, and passes quickly over the blocks that it has kept.
        is_catching_up = progress.fraction < self.furthest
        if is_catching_up and self.progress:
            progress = self.progress._replace(waiting_for=progress.waiting_for)
        if progress.waiting_for or is_catching_up:
            self._outset = None
        elif self._outset is None and progress.done:
            self._outset = time.monotonic(), progress.fraction
        self.progress, self.furthest = progress, max(self.furthest, progress.fraction)

    @property
    def seconds_left(self) -> float | None:
        """At its pace so far."""
        outset, progress = self._outset, self.progress
        if not (outset and progress and outset[1] < progress.fraction < 1 and time.monotonic() - outset[0] > 2):
            return None
        return round((time.monotonic() - outset[0]) * (1 - progress.fraction) / (progress.fraction - outset[1]), 1)


class Worker(Protocol):
    def perform(self, record: Record, work: Work, /) -> None: ...
    def clear_up(self, row_id: str, /) -> None:
        """Remove what a row needs no more, if it has ended or is gone."""


class Dispatcher:
    """The database is the queue: whatever is unfinished there and not at work here is waiting."""

    def __init__(self, table: Table, catalog: Catalog, slots: int, worker: Worker) -> None:
        self._table, self._catalog, self._slots, self._worker = table, catalog, slots, worker
        self._wake, self._stopping = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._dispatch, name=table, daemon=True)
        self._turns, self._last_turn = itertools.count(1), Counter[str]()
        self.active: dict[str, Work] = {}

    def start(self) -> None:
        self._thread.start()

    def wake(self) -> None:
        self._wake.set()

    def interrupt(self, row_id: str) -> None:
        """For a row that has been cancelled or deleted."""
        if work := self.active.get(row_id):
            work.stop.set()
        else:
            self._worker.clear_up(row_id)

    def stop(self) -> None:
        self._stopping.set()
        self.wake()
        self._thread.join()
        running = list(self.active.values())
        for work in running:
            work.stop.set()
        for work in running:
            if work.thread:
                work.thread.join(10)

    def _dispatch(self) -> None:
        while not self._stopping.is_set():
            self._wake.clear()
            try:
                self._interrupt_ended()
                while choice := self._next():
                    row_id, owner = choice
                    work = self.active[row_id] = Work(owner)
                    self._last_turn[owner] = next(self._turns)
                    work.thread = threading.Thread(target=self._run, args=(row_id, work), daemon=True)
                    work.thread.start()
            except Exception:
                logger.exception("Could not read the queue")
            self._wake.wait(1)

    def _interrupt_ended(self) -> None:
        """A command, such as `cpcscreen user revoke`, can only cancel in the database."""
        if active := set(self.active):
            for row_id in active.difference(dict(self._catalog.unfinished(self._table))):
                self.interrupt(row_id)

    def _next(self) -> tuple[str, str] | None:
        """The oldest row of whoever has least at work, and has waited longest for a turn."""
        active = dict(self.active)
        load = Counter(work.owner for work in active.values())
        waiting = [(row_id, owner) for row_id, owner in self._catalog.unfinished(self._table) if row_id not in active]
        choice = min(waiting, key=lambda row: (load[row[1]], self._last_turn[row[1]]), default=None)
        return choice if choice and (len(active) < self._slots or load[choice[1]] == 0) else None

    def _run(self, row_id: str, work: Work) -> None:
        log_context.set({self._table[:-1]: row_id, "user": work.owner})
        try:
            record = self._catalog.find(self._table, row_id)
            if record is None or record["finished_at"]:
                return
            record["gives_up"] = record["attempts"] >= MOST_CRASHES
            self._worker.perform(record, work)
        except StoppedError:
            log("Stopped")
        except CrashedError:
            # A service manager stops all processes at once.
            if not work.stop.wait(1):
                logger.warning("Its process died")
                with suppress(Exception):
                    self._catalog.count_crash(self._table, row_id)
        except Exception:
            logger.exception("Could not record the outcome, so the work will be tried again")
            self._stopping.wait(5)
        finally:
            del self.active[row_id]
            self.wake()
            with suppress(Exception):
                self._worker.clear_up(row_id)
