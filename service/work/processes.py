"""The processes in which the server does whatever may be heavy, so that no work can stall it or bring it down.

Each runs one call at a time, and is used again. They are forked from a process that has done the imports.
"""

import multiprocessing
import os
import queue
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Generator
from contextlib import suppress
from multiprocessing import forkserver
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import psutil

from cpcscreen.service.logs import log_context, start_logging
from cpcscreen.service.records.data_folder import remove
from cpcscreen.service.work.failures import EXPLAINED, as_refusal

# How a called function sends anything back.
Send = Callable[[Any], None]

_TICK_SECONDS = 0.1
_MOST_IDLE_SECONDS = 60
_KEPT_IDLE = 2
_MOST_IDLE_BYTES = 2**29
# A socket's path may have 107 bytes, and Python adds 32 to the folder's.
_LONGEST_FOLDER = 70


class CrashedError(Exception):
    """The process died in the middle of a call."""


class OverBudgetError(Exception):
    """The call used up its processor time."""


class _Process:
    def __init__(self, context: Any) -> None:
        self.connection, theirs = context.Pipe()
        with theirs:
            self.handle = context.Process(target=_answer_calls, args=(theirs,), daemon=True)
            self.handle.start()
        self.idle_since = time.monotonic()

    def processor_seconds(self) -> float:
        with suppress(psutil.Error):
            return float(sum(psutil.Process(self.handle.pid).cpu_times()[:2]))
        return 0.0

    def is_worth_keeping(self) -> bool:
        with suppress(psutil.Error, OSError):
            # An idle process says nothing, so anything to read is its end.
            return not self.connection.poll() and psutil.Process(self.handle.pid).memory_info().rss < _MOST_IDLE_BYTES
        return False

    def end(self) -> None:
        self.connection.close()
        self.handle.kill()
        self.handle.join(10)


def _socket_folder() -> str | None:
    """For the socket of the process that forks the others, if there is to be one."""
    folders = [tempfile.gettempdir(), "/tmp", "/var/tmp"] if sys.platform == "linux" else []
    return next((one for one in folders if len(os.fsencode(one)) <= _LONGEST_FOLDER and os.access(one, os.W_OK)), None)


class Processes:
    def __init__(self) -> None:
        self._context = multiprocessing.get_context("forkserver" if _socket_folder() else "spawn")
        self._idle: list[_Process] = []
        self._lock, self._stopped = threading.Lock(), threading.Event()

    def start(self, modules: list[str]) -> None:
        if self._context.get_start_method() == "forkserver":
            self._context.set_forkserver_preload(modules)
            usual, tempfile.tempdir = tempfile.tempdir, _socket_folder()
            try:
                forkserver.ensure_running()
            finally:
                tempfile.tempdir = usual
        threading.Thread(target=self._end_spare_ones, name="processes", daemon=True).start()

    def stop(self) -> None:
        self._stopped.set()
        while process := self._take_idle():
            process.end()

    def call(
        self, function: Callable[..., None], *arguments: Any, scratch: Path | None = None, budget: float | None = None
    ) -> Generator[Any]:
        """What `function(send, *arguments)` sends, and None at each tick without news. Closing this kills the call.

        Its temporary files go to `scratch`, which is removed afterwards. `budget` is in seconds of processor time.
        """
        process, has_ended = self._take(), False
        try:
            deadline = process.processor_seconds() + budget if budget else None
            _over_pipe(process.connection.send, (function, arguments, scratch, log_context.get({})))
            while True:
                if not _over_pipe(process.connection.poll, _TICK_SECONDS):
                    if deadline and process.processor_seconds() > deadline:
                        raise OverBudgetError
                    yield None
                    continue
                has_ended, message = _over_pipe(process.connection.recv)
                if has_ended:
                    break
                yield message
        finally:
            if has_ended and process.is_worth_keeping():
                process.idle_since = time.monotonic()
                with self._lock:
                    self._idle.append(process)
            else:
                process.end()
            remove(*([scratch] if scratch else []))
        if message is not None:
            raise message

    def _take(self) -> _Process:
        while process := self._take_idle():
            if process.is_worth_keeping():
                return process
            process.end()
        started: _Process = _over_pipe(_Process, self._context)
        return started

    def _take_idle(self) -> _Process | None:
        with self._lock:
            return self._idle.pop() if self._idle else None

    def _end_spare_ones(self) -> None:
        while not self._stopped.wait(_MOST_IDLE_SECONDS / 4):
            with self._lock:
                spare = [
                    one for one in self._idle[:-_KEPT_IDLE] if time.monotonic() - one.idle_since > _MOST_IDLE_SECONDS
                ]
                self._idle = [one for one in self._idle if one not in spare]
            for process in spare:
                process.end()


def _over_pipe(action: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return action(*arguments)
    except (EOFError, ConnectionError):
        raise CrashedError from None
    except OSError as error:
        if error.errno is None:  # the end came in the middle of a message
            raise CrashedError from None
        raise


def _answer_calls(connection: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is meant for the server
    start_logging()
    _give_way_to_the_server()
    calls: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(connection, calls), daemon=True).start()
    while True:
        failure = _perform(lambda message: connection.send((False, message)), *calls.get())
        connection.send((True, failure))


def _give_way_to_the_server() -> None:
    if hasattr(os, "nice"):
        os.nice(5)
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("500")


def _listen(connection: Connection, calls: queue.SimpleQueue[Any]) -> None:
    """The pipe closes when the server goes, and then so must we, even in the middle of a call."""
    try:
        while True:
            calls.put(connection.recv())
    finally:
        os._exit(0)


def _perform(
    send: Send, function: Callable[..., None], arguments: tuple[Any, ...], scratch: Path | None, context: dict[str, str]
) -> Exception | None:
    log_context.set(context)
    usual_folder = tempfile.tempdir
    if scratch:
        # With a full disk, what needs no temporary file must still work.
        with suppress(OSError):
            scratch.mkdir()
        tempfile.tempdir = str(scratch)
    try:
        function(send, *arguments)
    except EXPLAINED as error:
        return error.with_traceback(None)
    except Exception as error:
        return as_refusal(error)
    finally:
        tempfile.tempdir = usual_folder
    return None
