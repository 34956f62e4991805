"""Starting the unfinished rows of a table on threads, fairly among their owners."""

import itertools
import threading
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from cpcscreen.engine.running import Progress
from cpcscreen.service.logs import log, log_context, logger
from cpcscreen.service.records.catalog import MOST_ATTEMPTS, Catalog, Record, Table


class StoppedError(Exception):
    """The work was cancelled, or the server is stopping."""


@dataclass
class Work:
    """A row that a thread is working on."""

    owner: str
    stop: threading.Event = field(default_factory=threading.Event)
    progress: Progress | None = None
    thread: threading.Thread | None = None

    def report(self, progress: Progress) -> None:
        self.progress = progress
        if self.stop.is_set():
            raise StoppedError


class Dispatcher:
    """The database is the queue: whatever is unfinished there and not at work here is waiting."""

    def __init__(self, table: Table, catalog: Catalog, slots: int, perform: Callable[[Record, Work], None]) -> None:
        self._table, self._catalog, self._slots, self._perform = table, catalog, slots, perform
        self._wake, self._stopping = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._dispatch, name=table, daemon=True)
        self._turns, self._last_turn = itertools.count(1), Counter[str]()
        self.active: dict[str, Work] = {}

    def start(self) -> None:
        self._thread.start()

    def wake(self) -> None:
        self._wake.set()

    def interrupt(self, row_id: str) -> None:
        if work := self.active.get(row_id):
            work.stop.set()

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
                while choice := self._next():
                    row_id, owner = choice
                    work = self.active[row_id] = Work(owner)
                    self._last_turn[owner] = next(self._turns)
                    work.thread = threading.Thread(target=self._run, args=(row_id, work), daemon=True)
                    work.thread.start()
            except Exception:
                logger.exception("Could not read the queue")
            self._wake.wait(5)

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
            self._catalog.update(self._table, row_id, attempts=record["attempts"] + 1)
            record["gives_up"] = record["attempts"] >= MOST_ATTEMPTS
            try:
                self._perform(record, work)
            except StoppedError:
                log("Stopped")
                # An orderly stop is not held against it.
                self._catalog.update(self._table, row_id, attempts=record["attempts"])
        except Exception:
            logger.exception("Could not record the outcome, so the work will be tried again")
            self._stopping.wait(5)
        finally:
            del self.active[row_id]
            self.wake()
