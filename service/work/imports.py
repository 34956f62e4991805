"""Taking one dataset from its files to its store."""

from contextlib import closing
from pathlib import Path
from time import monotonic
from typing import Any

from cpcscreen.engine.simulation.options import SimulationOptions
from cpcscreen.engine.simulation.writing import write_simulation
from cpcscreen.service import demo
from cpcscreen.service.logs import log
from cpcscreen.service.records.catalog import Catalog, Record
from cpcscreen.service.records.data_folder import DataFolder, remove, size_on_disk
from cpcscreen.service.records.users import Users
from cpcscreen.service.settings import Settings
from cpcscreen.service.work.dispatcher import MOST_CRASHES, StoppedError, Work
from cpcscreen.service.work.failures import explain_failure
from cpcscreen.service.work.import_paths import allowed_path
from cpcscreen.service.work.processes import CrashedError, Processes, Send
from cpcscreen.storage.errors import InputError
from cpcscreen.storage.importing import import_matrix
from cpcscreen.storage.read_options import ReadOptions
from cpcscreen.storage.readers.reading import File
from cpcscreen.storage.stores.dataset_store import describe_dataset

_GAVE_UP = (
    f"The import crashed {MOST_CRASHES} times. The file may be damaged, or the server may have run out of memory."
)


class ImportWorker:
    def __init__(
        self, catalog: Catalog, users: Users, folder: DataFolder, settings: Settings, processes: Processes
    ) -> None:
        self._catalog, self._users, self._folder = catalog, users, folder
        self._settings, self._processes = settings, processes

    def perform(self, dataset: Record, work: Work) -> None:
        catalog, folder, dataset_id = self._catalog, self._folder, dataset["id"]
        store, building = folder.dataset(dataset_id), folder.scratch / f"import-{dataset_id}"
        # A crash, or a database from a backup, can leave a dataset that is stored and not recorded.
        was_stored = store.exists()
        try:
            log("Started", attempt=dataset["attempts"] + 1)
            try:
                built = store if was_stored else self._build(dataset, building, work)
                description, size = describe_dataset(built), size_on_disk(built)
                if not was_stored:
                    folder.publish(built, store, dataset)
            finally:
                remove(building)
        except (StoppedError, CrashedError):
            raise
        except Exception as error:
            is_mendable = isinstance(error, InputError) and dataset["request"].get("keep_files")
            kept = size_on_disk(folder.upload(dataset_id)) if is_mendable else 0
            catalog.finish("datasets", dataset_id, "failed", reason := explain_failure(error)[:4000], n_bytes=kept)
            log("Failed", error=reason)
        else:
            if catalog.finish("datasets", dataset_id, "ready", outcome=description, n_bytes=size):
                folder.write_label(catalog.find("datasets", dataset_id) or dataset)  # it may have been renamed
                log("Imported")
            elif not was_stored:
                folder.discard(store)

    def clear_up(self, dataset_id: str) -> None:
        dataset = self._catalog.find("datasets", dataset_id)
        if dataset is None or dataset["state"] == "ready" or (dataset["state"] == "failed" and not dataset["bytes"]):
            remove(self._folder.upload(dataset_id))
        if dataset is not None and dataset["state"] == "failed":
            self._folder.set_aside(self._folder.dataset(dataset_id))

    def _build(self, dataset: Record, building: Path, work: Work) -> Path:
        if dataset["gives_up"]:
            raise InputError(_GAVE_UP)
        owner = self._users.get(dataset["owner"])
        remove(building)
        building.mkdir()
        files, destination, measured_at = self._files(dataset), building / "dataset.zarr", monotonic()
        with closing(work.follow(self._processes.call(_run_import, dataset["request"], files, destination))) as ticks:
            for _ in ticks:
                if monotonic() - measured_at > 0.5:
                    # The spool can be several times the size of the store that it becomes.
                    self._catalog.require_quota(owner, (size_on_disk(building) - 2**26) // 10 - dataset["bytes"])
                    measured_at = monotonic()
        self._catalog.require_quota(owner, size_on_disk(destination) - dataset["bytes"])
        if self._files(dataset) != files:
            raise InputError("A link was changed while its file was being imported. Import it again.")
        return destination

    def _files(self, dataset: Record) -> dict[str, File]:
        files = dataset["request"]["files"].items()
        return {role: File(self._path(dataset["id"], role, file), file["name"]) for role, file in files}

    def _path(self, dataset_id: str, role: str, file: Record) -> Path:
        if "path" in file:  # checked again, because the settings or a link may have changed since the request
            return allowed_path(file["path"], self._settings.import_dirs, self._folder.root)
        return demo.FILES[role] if "demo" in file else self._folder.upload(dataset_id) / role


def _run_import(send: Send, request: dict[str, Any], files: dict[str, File], destination: Path) -> None:
    """In a process of its own."""
    if "simulation" in request:
        write_simulation(SimulationOptions.parse(request["simulation"]), destination)
    else:
        sheets = [file for role, file in files.items() if role.startswith("samples")]
        options = ReadOptions.parse(request["options"])
        import_matrix(files["matrix"], destination, sheets, files.get("annotations"), options)
