"""Putting a backup in the place of a data folder."""

import sqlite3
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

from cpcscreen.service.records import audit
from cpcscreen.service.records.actors import at_the_command_line
from cpcscreen.service.records.backup import copy_whole
from cpcscreen.service.records.data_folder import REPLACED_PREFIX, DataFolder, give_to_owner_of, remove
from cpcscreen.service.records.database import Database
from cpcscreen.storage.errors import InputError, is_full_disk
from cpcscreen.storage.stores.zarr_io import flush_to_disk


def restore(backup: DataFolder, target: DataFolder, replaces: bool) -> Path | None:
    """The backup is only read. Returns where the target's earlier contents were moved, if it had any."""
    if not backup.has_database:
        raise InputError(f"{backup.root} is not a backup: it has no {backup.database.name}.")
    if backup.root == target.root or target.root.is_relative_to(backup.root):
        raise InputError("The data folder must lie outside the backup.")
    target.root.mkdir(mode=0o700, parents=True, exist_ok=True)
    copy = DataFolder(target.root / ".restoring.partial")
    with target.locked("Stop it before you restore."):
        try:
            give_to_owner_of(target.root, target.lock)
            if target.is_in_use and not replaces:
                raise InputError(f"{target.root} holds a server's data. With --replace, that is moved aside and kept.")
            remove(copy.root)
            _copy_and_check(backup, copy)
            aside = _move_aside(target)
            # The database comes last, so that no server starts on half of the stores.
            for entry in reversed(copy.entries):
                if entry.exists():
                    give_to_owner_of(target.root, entry.rename(target.root / entry.name))
            flush_to_disk(target.root)
            return aside
        except (OSError, sqlite3.Error) as error:
            if not is_full_disk(error):
                raise
            raise OSError(f"There is no room for the backup in {target.root}. Nothing there was changed.") from None
        finally:
            remove(copy.root)


def _copy_and_check(backup: DataFolder, copy: DataFolder) -> None:
    copy.root.mkdir(mode=0o700)
    for entry in backup.entries:
        if entry.exists():
            copy_whole(entry, copy.root / entry.name)
    try:
        with closing(Database(copy.database)) as database:
            if (finding := database.read("PRAGMA integrity_check")[0][0]) != "ok":
                raise InputError(finding)
            audit.record(database, at_the_command_line(), "restore", "backup", backup.root.name)
    except (InputError, sqlite3.DatabaseError) as error:
        if is_full_disk(error):
            raise
        why = str(error).replace(str(copy.database), "It").partition(" Restore it")[0]
        raise InputError(f"The database of {backup.root} cannot be restored, and nothing was changed. {why}") from None
    flush_to_disk(*copy.root.rglob("*"))


def _move_aside(target: DataFolder) -> Path | None:
    if not target.is_in_use:
        remove(*target.entries)
        return None
    aside = target.root / f"{REPLACED_PREFIX}{datetime.now(UTC):%Y%m%dT%H%M%SZ}"
    aside.mkdir(mode=0o700)
    give_to_owner_of(target.root, aside)
    for entry in target.entries:
        if entry.exists():
            entry.rename(aside / entry.name)
    return aside
