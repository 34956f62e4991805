"""What the commands share: errors without tracebacks, warnings, and tables."""

import json
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import click

from cpcscreen.storage.errors import InputError


class Commands(click.Group):
    def invoke(self, context: click.Context) -> Any:
        with warnings.catch_warnings(), _ending_tidily():
            warnings.showwarning = _show_warning
            try:
                return super().invoke(context)
            except InputError as error:
                raise _failure(error, 2) from None
            except BrokenPipeError:
                # The reader, such as `head`, has seen enough.
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
                return None
            except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
                raise _failure(error, 2) from None
            except OSError as error:
                raise _failure(error, 1) from None


@contextmanager
def _ending_tidily() -> Iterator[None]:
    """These signals would end the process at once, and leave partial stores and scratch files behind."""
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    is_main = threading.current_thread() is threading.main_thread()
    # One that is ignored, as under nohup, stays so.
    taken = [number for number in numbers if is_main and signal.getsignal(number) == signal.SIG_DFL]
    for number in taken:
        signal.signal(number, lambda received, frame: sys.exit(128 + received))
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)


def _failure(error: Exception, exit_code: int) -> click.ClickException:
    failure = click.ClickException(str(error))
    failure.exit_code = exit_code  # type: ignore[misc,unused-ignore]
    return failure


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    note(f"Warning: {message}")


def note(text: str) -> None:
    click.echo(text, err=True)


def note_variables(rows: list[dict[str, Any]]) -> None:
    from cpcscreen.engine.planning.usage import as_lines

    if rows:
        note(as_lines(rows))


def write_out(pieces: Iterable[bytes]) -> None:
    sys.stdout.buffer.writelines(pieces)
    sys.stdout.buffer.flush()


def show_report(report: Any, as_json: bool, table: Any = None, **lines: Any) -> None:
    """All of a report as JSON, or its main figures and its table."""
    from cpcscreen.engine.output.delimited import delimited
    from cpcscreen.engine.output.plain_values import as_plain

    if as_json:
        click.echo(json.dumps(as_plain(report), indent=1))
        return
    if (variables := getattr(report, "variables", None)) is not None:
        note_variables(as_plain(variables))
        lines.pop("variables", None)
    # Where a table follows, a pipe gets only that.
    say = click.echo if table is None or sys.stdout.isatty() else note
    for name, value in lines.items():
        say(f"{name}: {value:.4g}" if isinstance(value, float) else f"{name}: {value}")
    if table is not None and sys.stdout.isatty():
        click.echo(table.head(30).to_string(index=False, float_format="{:.3g}".format, na_rep=""))
    elif table is not None:
        write_out(delimited([table]))


@contextmanager
def execution(keywords: dict[str, Any]) -> Iterator[None]:
    """Connect to `--scheduler` if it is given, and show progress on a terminal."""
    keywords["progress"] = sys.stderr.isatty()
    address = keywords.pop("scheduler", None)
    if address is None:
        yield
        return
    from distributed import Client

    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"No Dask scheduler could be reached at {address}: {error}") from None
    with client:
        if not client.nthreads():
            note(f"Waiting for a Dask worker to join {address}.")
        yield
