"""Stores at a URL, through fsspec. Only the Python API makes a `Remote`, so a server fetches nothing for its users."""

import re
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from cpcscreen.storage.errors import InputError

_URL = re.compile(r"[a-z][a-z0-9+]+://")
_WAITS = (0.25, 1, 4)
_EXTRAS = {"s3": "s3", "s3a": "s3", "http": "http", "https": "http"}
_INDEX = "zarr.json"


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

    def require_vacant(self) -> None:
        def is_taken(system: Any, path: str) -> bool:
            system.invalidate_cache()
            return bool(system.find(f"{path}/", maxdepth=1, withdirs=True))

        if self._protocol in ("http", "https"):
            raise InputError("Plain HTTP can only be read. Import into a folder, and copy that to the web server.")
        if self._attempt(is_taken):
            raise InputError(f"{self.url!r} already exists. Remove it, or choose another name.")

    def upload(self, store: Path) -> None:
        """There is no rename here. A store opens only with its index, so that goes last."""

        def put(key: str) -> None:
            content = (store / key).read_bytes()
            (self / key)._attempt(lambda system, path: system.pipe_file(path, content))

        keys = [path.relative_to(store).as_posix() for path in store.glob("*/**/*") if path.is_file()]
        self.require_vacant()
        try:
            with ThreadPoolExecutor(8) as pool:
                list(pool.map(put, keys))
            put(_INDEX)
        except BaseException:
            with suppress(Exception):
                system, path = self._opened()
                system.rm([f"{path}/{key}" for key in (_INDEX, *keys)])
            raise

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
        reason = str(error) or type(error).__name__
        for secret in sorted(_texts_in(self.options), key=len, reverse=True):
            reason = reason.replace(secret, "...")
        return UnreachableError(f"{self.url!r} cannot be reached ({reason}). Check the URL and `storage_options`.")


Location = Path | Remote


def _texts_in(given: Any) -> list[str]:
    if isinstance(given, Mapping):
        return [text for one in given.values() for text in _texts_in(one)]
    return [given] if isinstance(given, str) and len(given) > 3 else []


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
