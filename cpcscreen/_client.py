"""The REST client."""

import os
import time
import uuid
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any, Self, cast
from urllib.parse import quote

import httpx

from cpcscreen._arguments import print_hints, warn_of
from cpcscreen._pairs import PairResult
from cpcscreen._progress import ProgressBar
from cpcscreen._result import Result
from cpcscreen.engine.pairs.options import PairOptions
from cpcscreen.engine.planning.choosing import hint_for
from cpcscreen.engine.planning.options import Options
from cpcscreen.engine.running import Progress
from cpcscreen.engine.screening.result_view import ResultView
from cpcscreen.storage.errors import InputError
from cpcscreen.storage.opening import TemporaryFolder, as_files
from cpcscreen.storage.read_options import ReadOptions
from cpcscreen.storage.readers.formats.plink import companions, is_plink
from cpcscreen.storage.readers.reading import File
from cpcscreen.storage.stores.result_store import open_result_data
from cpcscreen.storage.validation import as_list

# How long a wait outlasts a server that is being restarted.
_PATIENCE_SECONDS = 120


class ServerError(OSError):
    """The server refused a request, could not be reached, or could not finish a job.

    `status` is the HTTP status, if there was one. Bad input raises `InputError` instead, as it does locally.
    """

    __module__ = "cpcscreen"

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class Client:
    """A connection to a cpcscreen server. Datasets and jobs are named by their ids.

    `token` defaults to the environment variable CPCSCREEN_TOKEN. `progress` shows a bar while waiting.
    """

    __module__ = "cpcscreen"

    def __init__(self, url: str, token: str | None = None, *, progress: bool = True) -> None:
        token = (token or os.environ.get("CPCSCREEN_TOKEN") or "").strip()
        if not token or not (token.isascii() and token.isprintable()):
            raise InputError("The server needs a token. Give one, or set CPCSCREEN_TOKEN.")
        if not url.startswith(("http://", "https://")):
            raise InputError(f"The server's address must start with http:// or https://, and {url!r} does not.")
        self._url, self._progress = url.rstrip("/"), progress
        self._http = httpx.Client(
            base_url=f"{self._url}/api/v1",
            headers={"Authorization": f"Bearer {token}"},
            timeout=httpx.Timeout(300, connect=10),
        )

    def upload(
        self,
        matrix: str | os.PathLike[str],
        samples: str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | None = None,
        *,
        annotations: str | os.PathLike[str] | None = None,
        name: str | None = None,
        shared: bool = False,
        **options: Any,
    ) -> str:
        """Upload files, wait for their import, and return the dataset's id. `options` are those of `import_dataset`."""
        fields = {
            **ReadOptions.parse(options).model_dump(exclude_defaults=True),
            "name": name or "",
            "shared": shared,
        }
        with ExitStack() as stack, ProgressBar(self._progress) as bar:
            paths = {"matrix": matrix, "samples": samples, "annotations": annotations}
            files = [(role, _opened(file, stack)) for role, path in paths.items() for file in as_files(path)]
            bar.show(Progress("uploading", 0, 1, 0.0))
            dataset = self._call("POST", "/datasets", data=fields, files=files)
            bar.show(Progress("importing", 0, 1, 0.5))
            dataset = self._imported(dataset["id"])
        if dataset["state"] == "failed":
            self.delete_dataset(dataset["id"])
            raise InputError(dataset["error"])
        warn_of(dataset["warnings"])
        return str(dataset["id"])

    def replace_samples(
        self, dataset: str, samples: str | os.PathLike[str] | Sequence[str | os.PathLike[str]], **options: Any
    ) -> None:
        """Give a dataset a new sample sheet, with no new upload of its matrix. Earlier jobs keep what they had."""
        fields = ReadOptions.parse(options).model_dump(exclude_defaults=True)
        with ExitStack() as stack:
            files = [("samples", _opened(file, stack)) for file in as_files(samples)]
            self._call("PUT", _path("datasets", dataset) + "/samples", data=fields, files=files)
        # An upload that was refused for its sheet is now read again.
        if (status := self._imported(dataset))["state"] == "failed":
            raise InputError(status["error"])
        warn_of(status["warnings"])

    def _imported(self, dataset: str) -> dict[str, Any]:
        return next(one for one in self._poll(_path("datasets", dataset)) if one["state"] != "importing")

    def replace_annotations(self, dataset: str, annotations: str | os.PathLike[str]) -> None:
        """Give a dataset annotations, in place of any that were added before. Its finished screens show them too."""
        with ExitStack() as stack:
            files = [("annotations", _opened(file, stack)) for file in as_files(annotations)]
            warn_of(self._call("PUT", _path("datasets", dataset) + "/annotations", files=files)["warnings"])

    def submit(
        self, dataset: str, response: str | Sequence[str], covariates: str | Sequence[str] | None = None,
        *, shared: bool = False, shared_with: str | Sequence[str] = (), **options: Any,
    ) -> str:  # fmt: skip
        """Queue a screen, and return the job's id. The options are those of `screen`, with names and not values.

        `shared` lets the whole lab read it, and `shared_with` the users whom it names.
        """
        checked = Options.parse({**options, "response": response, "covariates": covariates})
        status = self._submit(
            "/jobs", {**checked.model_dump(exclude_unset=True), "dataset": dataset}, shared, shared_with
        )
        print_hints(hint_for(checked, status["options"]["method"]))
        return str(status["id"])

    def submit_pairs(
        self, features: str, responses: str, covariates: str | Sequence[str] | None = None,
        *, shared: bool = False, shared_with: str | Sequence[str] = (), **options: Any,
    ) -> str:  # fmt: skip
        """Queue a job of `pairs` on two datasets, and return its id. The covariates are in the sheet of either."""
        checked = PairOptions.parse({**options, "covariates": covariates})
        body = {**checked.model_dump(exclude_unset=True), "features": features, "responses": responses}
        return str(self._submit("/jobs/pairs", body, shared, shared_with)["id"])

    def _submit(self, path: str, body: dict[str, Any], shared: bool, shared_with: str | Sequence[str]) -> Any:
        # An older server does not know the second field.
        body = body | {"shared": shared} | ({"shared_with": as_list(shared_with)} if shared_with else {})
        return self._call("POST", path, patience=3, json=body, headers={"Idempotency-Key": uuid.uuid4().hex})

    def wait(self, job: str, timeout: float | None = None) -> Any:
        """Wait for a job, and download its `Result` or `PairResult`.

        After `timeout` seconds, raise TimeoutError; the job goes on.
        """
        began = time.monotonic()
        with ProgressBar(self._progress) as bar:
            for status in self._poll(_path("jobs", job)):
                if status["state"] not in ("queued", "running"):
                    break
                if timeout is not None and time.monotonic() - began > timeout:
                    raise TimeoutError(f"The job {job} is still {status['state']} after {timeout:g} seconds.")
                bar.show(_progress_of(status))
        if status["state"] != "succeeded":
            ending = "failed" if status["state"] == "failed" else "was cancelled"
            raise ServerError(f"The job {job} {ending}. {status['error'] or ''}".strip())
        folder = self._download(job)
        warn_of(status["warnings"])
        if status["kind"] == "pairs":
            return PairResult(folder.path / "result.zarr", job, keeps=folder)
        return Result(ResultView(open_result_data(folder.path / "result.zarr", job)), keeps=folder)

    def screen(
        self,
        dataset: str,
        response: str | Sequence[str],
        covariates: str | Sequence[str] | None = None,
        **options: Any,
    ) -> Result:
        """`submit`, then `wait`."""
        return cast(Result, self.wait(self.submit(dataset, response, covariates, **options)))

    def pairs(
        self, features: str, responses: str, covariates: str | Sequence[str] | None = None, **options: Any
    ) -> PairResult:
        """`submit_pairs`, then `wait`."""
        return cast(PairResult, self.wait(self.submit_pairs(features, responses, covariates, **options)))

    def datasets(self) -> list[dict[str, Any]]:
        """Yours and the shared ones, newest first."""
        return self._all("/datasets")

    def jobs(self) -> list[dict[str, Any]]:
        """Yours and the shared ones, newest first."""
        return self._all("/jobs")

    def cancel(self, job: str) -> None:
        self._call("POST", _path("jobs", job) + "/cancel")

    def delete_job(self, job: str) -> None:
        self._call("DELETE", _path("jobs", job))

    def delete_dataset(self, dataset: str) -> None:
        self._call("DELETE", _path("datasets", dataset))

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _all(self, path: str) -> list[dict[str, Any]]:
        items: list[dict[str, Any]] = []
        while page := self._call("GET", path, params={"limit": 1000, "offset": len(items)})["items"]:
            items += page
        return items

    def _poll(self, path: str) -> Iterator[dict[str, Any]]:
        pause, patience = 0.02, 0
        while True:
            yield self._call("GET", path, patience)
            time.sleep(pause)
            pause, patience = min(1.3 * pause, 1.0), _PATIENCE_SECONDS

    def _download(self, job: str) -> TemporaryFolder:
        folder = TemporaryFolder()
        archive = folder.path / "result.zip"
        with self._reaching(), self._http.stream("GET", _path("jobs", job) + "/results.zarr.zip") as answer:
            self._check(answer)
            with archive.open("wb") as file:
                file.writelines(answer.iter_bytes())
        with zipfile.ZipFile(archive) as opened:
            opened.extractall(folder.path / "result.zarr")
        archive.unlink()
        return folder

    def _call(self, method: str, path: str, patience: float = 0, **request: Any) -> Any:
        deadline = time.monotonic() + patience
        while True:
            try:
                with self._reaching():
                    answer = self._http.request(method, path, **request)
                self._check(answer)
                return answer.json() if answer.content else None
            except ServerError as error:
                if error.status not in (None, 502, 503, 504) or time.monotonic() >= deadline:
                    raise
                time.sleep(1)

    @contextmanager
    def _reaching(self) -> Iterator[None]:
        try:
            yield
        except httpx.TransportError as error:
            raise ServerError(f"The server at {self._url} could not be reached: {error}") from None

    def _check(self, answer: httpx.Response) -> None:
        kind = answer.headers.get("content-type", "")
        if answer.is_success and not kind.startswith("text/html"):
            return
        answer.read()
        if not kind.startswith("application/problem+json"):
            raise ServerError(
                f"{self._url} answered {answer.status_code}, and not as cpcscreen does.", answer.status_code
            )
        detail = answer.json()["detail"]
        raise InputError(detail) if answer.status_code == 422 else ServerError(detail, answer.status_code)


def _progress_of(job: dict[str, Any]) -> Progress:
    told = job["progress"]
    return Progress(told["stage"] or job["state"], told["done"], told["total"], told["fraction"], told["waiting_for"])


def _path(collection: str, row_id: str) -> str:
    return f"/{collection}/{quote(row_id, safe='')}"


def _opened(file: File, stack: ExitStack) -> tuple[str, IO[bytes]]:
    if not file.path.exists():
        raise InputError(f"{str(file.path)!r} was not found.")
    source = file.path
    if source.is_dir():
        source = stack.enter_context(_zipped(source, sorted(source.rglob("*"))))
    elif is_plink(source):
        source = stack.enter_context(_zipped(source.parent, [source, *filter(Path.exists, companions(source))]))
    return file.name, stack.enter_context(source.open("rb"))


@contextmanager
def _zipped(folder: Path, paths: list[Path]) -> Iterator[Path]:
    scratch = TemporaryFolder()
    with zipfile.ZipFile(scratch.path / "upload.zip", "w", strict_timestamps=False) as archive:
        for path in paths:
            archive.write(path, path.relative_to(folder))
    yield scratch.path / "upload.zip"
