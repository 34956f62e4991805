"""Stores at a URL, through fsspec. Only the Python API makes a `Remote`, so a server fetches nothing for its users."""

import re
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from cpcscreen.storage.errors import InputError

_URL = re.compile(r"[a-z][a-z0-9+]+://")
_WAITS = (0.25, 1, 4)
_EXTRAS = {"s3": "s3", "s3a": "s3", "http": "http", "https": "http"}
_INDEX, _CLAIM = "zarr.json", ".being-written"


class UnreachableError(InputError):
    """This says nothing about the state of the store."""


@dataclass(frozen=True)
class Remote:
    """As much of a `Path` as reading a store needs."""

    url: str
    options: Mapping[str, Any] = field(repr=False)

    @property
    def name(self) -> str:
        return self.url

    def __truediv__(self, key: str) -> "Remote":
        return replace(self, url=f"{self.url}/{key}")

    def read_bytes(self) -> bytes:
        return bytes(self._attempt(lambda system, path: system.cat_file(path)))

    @contextmanager
    def staged(self, store: Path) -> Iterator[None]:
        """Upload what is built at `store` meanwhile. There is no rename here, so the index, which opens it, is last."""

        def put(key: str) -> None:
            content = (store / key).read_bytes()
            (self / key)._attempt(lambda system, path: system.pipe_file(path, content))

        with self._claimed():
            yield
            keys = [path.relative_to(store).as_posix() for path in store.glob("*/**/*") if path.is_file()]
            try:
                with ThreadPoolExecutor(8) as pool:
                    list(pool.map(put, keys))
                put(_INDEX)
            except BaseException:
                self._remove(_INDEX, *keys)
                raise

    @contextmanager
    def _claimed(self) -> Iterator[None]:
        """Two imports at once would mix their chunks, and each chunk would still pass its check."""

        def claim(system: Any, path: str) -> None:
            with suppress(FileExistsError):
                system.pipe_file(f"{path}/{_CLAIM}", token, mode="create")

        def count_entries(system: Any, path: str) -> int:
            system.invalidate_cache()
            return len(system.ls(path))

        if self._protocol in ("http", "https"):
            raise InputError("Plain HTTP can only be read. Import into a folder, and copy that to the web server.")
        taken = InputError(f"{self.url!r} already exists, or is being written. Remove it, or choose another name.")
        token = uuid.uuid4().bytes
        try:
            self._attempt(claim)
        except FileNotFoundError:
            raise InputError(f"{self.url!r} cannot be written. It must be in a bucket that exists.") from None
        try:
            is_ours = (self / _CLAIM).read_bytes() == token
        except FileNotFoundError:  # its owner has just finished
            is_ours = False
        if not is_ours:
            raise taken
        try:
            if self._attempt(count_entries) > 1:
                raise taken
            yield
        finally:
            self._remove(_CLAIM)

    def _remove(self, *keys: str) -> None:
        """As far as it can be reached. One at a time, since `rm` would take a name as a pattern."""
        with suppress(Exception):
            system, path = self._opened()
            for key in keys:
                with suppress(FileNotFoundError):
                    system.rm_file(f"{path}/{key}")

    @property
    def _protocol(self) -> str:
        return self.url.partition(":")[0]

    def _opened(self) -> tuple[Any, str]:
        from fsspec.core import url_to_fs

        try:
            system, path = url_to_fs(self.url, **self.options)
        except ImportError as error:
            extra = _EXTRAS.get(self._protocol)
            cure = f" Run: pip install 'cpcscreen[{extra}]'" if extra else ""
            raise UnreachableError(f"The driver for {self._protocol}:// is missing: {error}.{cure}") from None
        except (TypeError, ValueError) as error:
            raise self._unreachable(error) from None
        return system, path

    def _attempt(self, action: Callable[[Any, str], Any]) -> Any:
        """Each driver has errors of its own, so all are taken as passing but those that cannot be."""
        (system, path), waits = self._opened(), list(_WAITS)
        while True:
            try:
                return action(system, path)
            except FileNotFoundError:
                raise FileNotFoundError(f"{self.url} is missing") from None
            except Exception as error:
                if not waits or isinstance(error, PermissionError | TypeError):
                    raise self._unreachable(error) from None
            time.sleep(waits.pop(0))

    def _unreachable(self, error: Exception) -> UnreachableError:
        reason = re.sub(r"\?[^\s'\"]+", "", str(error)) or type(error).__name__  # a query may be a signature
        for secret in sorted(_texts_in(self.options), key=len, reverse=True):
            reason = reason.replace(secret, "...")
        return UnreachableError(f"{self.url!r} cannot be reached ({reason}). Check the URL and `storage_options`.")


Location = Path | Remote


def _texts_in(given: Any) -> list[str]:
    if isinstance(given, Mapping | list | tuple):
        return [text for one in (given.values() if isinstance(given, Mapping) else given) for text in _texts_in(one)]
    return [given] if isinstance(given, str) and len(given) > 3 else []


def refuse_url(path: Path) -> None:
    """For a path that does not exist. As a `Path`, a URL has lost a slash."""
    if re.fullmatch(r"[a-z][a-z0-9+]+:", (*path.parts, "")[0]):
        raise InputError(f"{path.name!r} must be a local path. Only an imported dataset can be at a URL.")


def with_urls(options: Any, *given: Any) -> list[Any]:
    """Those that are URLs become `Remote`, and the others stay as they are."""
    if not isinstance(options, Mapping | None):
        raise InputError("`storage_options` must be a dictionary.")
    found = [_remote(one, options or {}) if isinstance(one, str) and _URL.match(one) else one for one in given]
    if options and not any(isinstance(one, Remote) for one in found):
        raise InputError("`storage_options` are for a dataset at a URL, and there is none here.")
    return found


def _remote(url: str, options: Mapping[str, Any]) -> Remote:
    # Messages quote the URL.
    if "?" in url or re.match(r"[^/]*//[^/]*:[^/]*@", url):
        raise InputError("A dataset's URL can have no password and no query. Those belong in `storage_options`.")
    return Remote(url.rstrip("/"), dict(options))
