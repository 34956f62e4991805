"""Taking one dataset from its files to its store."""

import json
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from cpcscreen.service import demo
from cpcscreen.service.logs import log
from cpcscreen.service.records.catalog import Catalog, Record
from cpcscreen.service.records.data_folder import DataFolder, remove, size_on_disk
from cpcscreen.service.records.users import Users
from cpcscreen.service.refusals import RefusedError
from cpcscreen.service.settings import Settings
from cpcscreen.service.work.dispatcher import StoppedError, Work
from cpcscreen.service.work.failures import GAVE_UP, explain_failure
from cpcscreen.service.work.import_paths import allowed_path
from cpcscreen.storage.errors import InputError
from cpcscreen.storage.stores.dataset_store import describe_dataset
from cpcscreen.storage.stores.zarr_io import flush_to_disk


class ImportWorker:
    def __init__(self, catalog: Catalog, users: Users, folder: DataFolder, settings: Settings) -> None:
        self._catalog, self._users, self._folder, self._settings = catalog, users, folder, settings

    def perform(self, dataset: Record, work: Work) -> None:
        catalog, dataset_id = self._catalog, dataset["id"]
        store, upload = self._folder.dataset(dataset_id), self._folder.upload(dataset_id)
        building = self._folder.scratch / f"import-{dataset_id}"
        try:
            log("Started", attempt=dataset["attempts"] + 1)
            if not store.exists():
                self._build(dataset, building, work).rename(store)
                flush_to_disk(store.parent)
            description, size = describe_dataset(store), size_on_disk(store)
        except StoppedError:
            remove(building, *([] if catalog.find("datasets", dataset_id) else [upload]))
            raise
        except Exception as error:
            remove(building, store)
            reason = error.detail if isinstance(error, RefusedError) else explain_failure(error)
            catalog.finish("datasets", dataset_id, "failed", reason)
            log("Failed", error=reason)
        else:
            remove(building)
            if catalog.finish("datasets", dataset_id, "ready", outcome=description, n_bytes=size):
                log("Imported")
            else:
                remove(store)
        remove(upload)

    def _build(self, dataset: Record, building: Path, work: Work) -> Path:
        if dataset["gives_up"]:
            raise InputError(GAVE_UP)
        owner = self._users.get(dataset["owner"])
        remove(building)
        building.mkdir()
        files, destination = self._files(dataset), building / "dataset.zarr"
        request = {**dataset["request"], "id": dataset["id"], "files": files, "destination": str(destination)}
        command = [sys.executable, "-P", "-m", "cpcscreen.service.work.import_process"]
        # Its own session keeps Ctrl-C, which is meant for the server, from looking like a crash.
        with subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True
        ) as process:
            assert process.stdin
            assert process.stdout
            try:
                process.stdin.write(json.dumps(request).encode() + b"\n")
                process.stdin.flush()
                while process.poll() is None:
                    if work.stop.is_set():
                        raise StoppedError
                    # The spool can be several times the size of the store that it becomes.
                    if size_on_disk(building) > 2**26 + 10 * (self._catalog.disk_left(owner) + dataset["bytes"]):
                        raise InputError(self._catalog.over_disk_limit(owner))
                    with suppress(subprocess.TimeoutExpired):
                        process.wait(0.5)
            finally:
                process.kill()
            reason = process.stdout.read()
        if reason:
            raise InputError(json.loads(reason))
        if not destination.exists():
            if work.stop.wait(1):  # a service manager stops all processes at once
                raise StoppedError
            raise InputError("The import crashed. The file may be damaged, or the server may have run out of memory.")
        if size_on_disk(destination) > self._catalog.disk_left(owner) + dataset["bytes"]:
            raise InputError(self._catalog.over_disk_limit(owner))
        if self._files(dataset) != files:
            raise InputError("A link was changed while its file was being imported. Import it again.")
        return destination

    def _files(self, dataset: Record) -> dict[str, dict[str, str]]:
        return {
            role: {"name": file["name"], "path": str(self._path(dataset["id"], role, file))}
            for role, file in dataset["request"]["files"].items()
        }

    def _path(self, dataset_id: str, role: str, file: Record) -> Path:
        if "path" in file:  # checked again, because the settings or a link may have changed since the request
            return allowed_path(file["path"], self._settings.import_dirs, self._folder.root)
        return demo.FILES[role] if "demo" in file else self._folder.upload(dataset_id) / role
