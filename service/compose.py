"""The work of compose's `admin` container: checking the settings, making the keys, and guarding a backup's place."""

import os
import re
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from pathlib import Path

import psutil

from cpcscreen.service.api.signing_in import Proxy
from cpcscreen.service.records.data_folder import give_to_owner_of
from cpcscreen.service.settings import Settings, parse_size
from cpcscreen.service.work.connecting import new_key
from cpcscreen.storage.errors import InputError, suggestion
from cpcscreen.storage.read_options import Limits

_SECRETS = ("CPCSCREEN_ADMIN_TOKEN", "CPCSCREEN_PROXY_SECRET")
_KNOWN = [f"CPCSCREEN_{name.upper()}" for name in (*Settings.model_fields, *Limits.model_fields, "token")]
_SET_BY_COMPOSE = {
    "CPCSCREEN_DATA_DIR": "The data lives in the volume `data`.",
    "CPCSCREEN_HOST": "Set PUBLISH_ON, such as 0.0.0.0:8000.",
    "CPCSCREEN_PORT": "Set PUBLISH_ON, such as 127.0.0.1:8080.",
    "CPCSCREEN_SCHEDULER": "Compose starts a scheduler of its own.",
}
_OF_COMPOSE = ("PUBLISH_ON", "API_MEMORY", "WORKER_MEMORY", "BACKUP_DIR", "KEYS_DIR", "SETTINGS_FILE", "BASE_IMAGE")
_FOR_CONTAINERS = re.compile(r"CPCSCREEN_\w+|DASK_\w+|NUMBA_CACHE_DIR|TMPDIR")
_KEY_FILE = re.compile(r"DASK_DISTRIBUTED__COMM__TLS__(CA_FILE|\w+__(CERT|KEY))")
_LINE = re.compile(r"""\s*(?:export\s+)?(\w+)\s*=\s*(?:'(.*)'|"(.*)"|(.*?))(?:\s+#.*)?\s*""")


def prepare(settings_file: Path, keys: Path) -> None:
    """Before any other container starts, so that a fault is told once and not in a loop of restarts."""
    _make_keys(keys, owner=Path(os.environ["CPCSCREEN_DATA_DIR"]))
    written = _read(settings_file.read_text("utf-8-sig", "replace")) if settings_file.is_file() else {}
    if faults := list(_faults(written, os.environ, settings_file.name)):
        raise InputError("\n".join(faults))
    Limits.from_environment()
    Proxy.of(Settings.load({}), os.getenv("CPCSCREEN_PROXY_SECRET", "").strip())


def _make_keys(folder: Path, owner: Path) -> None:
    """One pair serves every container. It stays, so that a container that starts later can join."""
    if not (folder / "dask.key").exists():
        for name, text in zip(("dask.crt", "dask.key"), new_key(), strict=True):
            (draft := folder / f".{name}.partial").touch(mode=0o600)
            draft.write_text(text)
            give_to_owner_of(owner, draft)
            draft.replace(folder / name)


def _read(text: str) -> dict[str, str]:
    """The values as they were typed, with no `$` expanded."""
    lines = (found for line in text.splitlines() if (found := _LINE.fullmatch(line)))
    return {line[1]: value for line in lines if (value := line[2] or line[3] or line[4])}


def _faults(written: Mapping[str, str], arrived: Mapping[str, str], file: str) -> Iterator[str]:
    """No message holds a secret, since they all stand in a log."""
    for name, value in written.items():
        if not _FOR_CONTAINERS.fullmatch(name):
            # Other names may serve an admin's own additions to the compose file.
            if name not in _OF_COMPOSE and (near := get_close_matches(name, [*_OF_COMPOSE, *_KNOWN], 1, 0.8)):
                yield f"There is no setting {name}. The nearest is {near[0]}."
        elif name in _SET_BY_COMPOSE:
            yield f"{name} cannot be set under docker compose. {_SET_BY_COMPOSE[name]}"
        elif name in _SECRETS:
            if "$" in value and arrived.get(name) != value:
                yield (
                    f"Compose took a $ in {name} for the start of a variable, and changed the value. "
                    "Choose one without $."
                )
        elif name.startswith("CPCSCREEN_") and name not in _KNOWN:
            yield f"There is no setting {name}.{suggestion(name, [*_KNOWN, *_SECRETS])}"
        elif name not in arrived and name != "CPCSCREEN_TOKEN":
            yield f"{name} does not reach the containers. Add the line SETTINGS_FILE={file} to {file}."
    for name, value in arrived.items():
        if _KEY_FILE.fullmatch(name) and not Path(value).is_file():
            yield f"{name} names {value}, which the containers cannot see. Set KEYS_DIR, which they see as /keys."
    if limit := arrived.get("CPCSCREEN_WORKER_MEMORY"):
        # To Docker, 2g is 2 GiB.
        container = re.sub(r"(?i)([kmg])i?b?$", r"\1ib", arrived.get("WORKER_MEMORY", "2g"))
        if (Settings.parse({"worker_memory": limit}).worker_memory or 0) > parse_size(container):
            yield "CPCSCREEN_WORKER_MEMORY is more than a worker's container has. Raise WORKER_MEMORY."


def require_lasting(destination: Path) -> None:
    """In our image, only a folder that is mounted into the container outlasts it."""
    place = destination.resolve()
    mounts = [mount for mount in psutil.disk_partitions(all=True) if place.is_relative_to(mount.mountpoint)]
    mount = max(reversed(mounts), key=lambda one: len(one.mountpoint), default=None)
    if mount is None or mount.mountpoint in ("/", "/keys") or mount.fstype in ("tmpfs", "ramfs"):
        raise InputError(
            f"{place} would vanish with this container. To back up to the host, run "
            "`docker compose run --rm admin backup NAME`."
        )
