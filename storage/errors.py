"""The error for bad input, the pieces its messages are made of, and telling it from a full disk."""

import difflib
import errno
import math
import sqlite3
from collections.abc import Iterable
from itertools import islice


class InputError(ValueError):
    """The data or the options cannot be used. The message names the cause and the cure."""

    __module__ = "cpcscreen"


def is_full_disk(error: BaseException) -> bool:
    if isinstance(error, sqlite3.Error):
        # To SQLite, an exhausted quota is just a write that failed.
        codes = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR_WRITE, sqlite3.SQLITE_IOERR_FSYNC)
        return getattr(error, "sqlite_errorcode", 0) in codes
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def quoted(text: object) -> str:
    """Users' text as it may stand in a message: short, and with control characters spelled out."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def examples(names: Iterable[object], most: int = 5) -> str:
    shown = list(islice(names, most + 1))
    return ", ".join(map(quoted, shown[:most])) + (", ..." if len(shown) > most else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def as_size(n_bytes: float) -> str:
    power = min(int(math.log10(max(n_bytes, 1) / 0.9995) // 3), 5)
    return f"{max(n_bytes, 0) / 1000**power:.3g} {('bytes', 'kB', 'MB', 'GB', 'TB', 'PB')[power]}"


def suggestion(name: str, known: Iterable[str], every: bool = False) -> str:
    """A sentence with the nearest known names, or nothing."""
    wanted = name.casefold()[:200]
    # There may be millions of features, so unless told otherwise look only at names that start alike.
    candidates = {text: text.casefold() for text in known if every or text[:1].casefold() == wanted[:1]}
    begun = [text for text, folded in candidates.items() if wanted and folded.startswith(wanted)]
    close = difflib.get_close_matches(wanted, list(islice(candidates.values(), 100_000)), n=3)
    nearest = [text for match in close for text, folded in candidates.items() if folded == match]
    nearest = list(dict.fromkeys(begun[:2] + nearest))[:4]
    return f" Nearest names: {examples(nearest)}." if nearest else ""
