"""Zarr as datasets and results both use it: checksummed, versioned, and never half written."""

import asyncio
import errno
import json
import math
import os
import shutil
import tempfile
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.buffer import default_buffer_prototype
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.storage import LocalStore, MemoryStore

from cpcscreen.storage.arrays import Array
from cpcscreen.storage.errors import InputError, quoted
from cpcscreen.storage.stores.remote import Location, Remote, UnreachableError, refuse_url

# The newest version of each format. A store is written in the oldest that can hold it.
FORMAT_VERSIONS = {"dataset": 4, "result": 3, "report": 3, "sheet": 1, "pairs": 1, "annotations": 1}
TEXT = np.dtypes.StringDType()
# Rows in a chunk of a table: small enough that a page of results reads little.
TABLE_CHUNK = 32_768


class _StrictStore(LocalStore):
    """Zarr reads a lost chunk as fill values. We write every chunk, so a lost one is an error."""

    async def get(self, key: str, *args: Any, **kwargs: Any) -> Any:
        return _present(key, await super().get(key, *args, **kwargs))

    def get_sync(self, key: str, **kwargs: Any) -> Any:
        return _present(key, super().get_sync(key, **kwargs))  # type: ignore[misc,unused-ignore]


def _present(key: str, content: Any) -> Any:
    if content is None and "/c/" in key:
        raise FileNotFoundError(f"the chunk {key} is missing")
    return content


class _RemoteStore(MemoryStore):
    """Zarr's own store for fsspec tries nothing again, and lists folders, which HTTP cannot. Chunks are read whole."""

    def __init__(self, remote: Remote) -> None:
        super().__init__(read_only=True)
        self._remote = remote

    async def get(self, key: str, *args: Any, **kwargs: Any) -> Any:
        return await asyncio.to_thread(self.get_sync, key)

    def get_sync(self, key: str, **kwargs: Any) -> Any:
        try:
            return default_buffer_prototype().buffer.from_bytes((self._remote / key).read_bytes())
        except FileNotFoundError:
            return _present(key, None)


def _reader(path: Location) -> Any:
    return _RemoteStore(path) if isinstance(path, Remote) else _StrictStore(path, read_only=True)


class StoredArray:
    """An array on disk that turns any fault in reading into an error naming its store."""

    def __init__(self, array: Any, label: str) -> None:
        self._array, self._label = array, label
        self.shape: tuple[int, ...] = array.shape
        self.chunks: tuple[int, ...] = array.chunks
        self.dtype: np.dtype[Any] = array.dtype

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Array:
        try:
            return np.asarray(self._array[key] if isinstance(key, slice) else self._array.oindex[key])
        except UnreachableError:
            raise
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(
                f"{self._label} is damaged: in {self._array.basename!r}, {error}. "
                "Restore it from a backup, or make it again."
            ) from None


def stored_format(path: Path) -> str | None:
    """`dataset`, `result`, `report` or `pairs` for one of our stores."""
    try:
        kind = json.loads((path / "zarr.json").read_bytes())["attributes"]["format"]
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return {f"cpcscreen-{name}": name for name in FORMAT_VERSIONS if name not in ("sheet", "annotations")}.get(
        str(kind)
    )


def is_whole(path: Path) -> bool:
    """Whether one of our stores has all its chunks. Their contents are checked only when they are read."""
    try:
        arrays = json.loads((path / "zarr.json").read_bytes())["consolidated_metadata"]["metadata"]
        for name, array in arrays.items():
            sizes = zip(array["shape"], array["chunk_grid"]["configuration"]["chunk_shape"], strict=True)
            n_chunks = math.prod(math.ceil(size / chunk) for size, chunk in sizes)
            if sum(len(files) for _, _, files in os.walk(path / name / "c")) < n_chunks:
                return False
    except (OSError, ValueError, KeyError, TypeError):
        return False
    return True


def open_store(path: Location, kind: str, name: str | None = None) -> tuple[dict[str, Any], dict[str, StoredArray]]:
    """The attributes and arrays of one of our stores."""
    noun = {"pairs": "result of pairs", "annotations": "table of annotations"}.get(kind, kind)
    label = f"The {noun} {quoted(name or path.name)}"
    try:
        group = zarr.open_group(_reader(path), mode="r", zarr_format=3, use_consolidated=True)
    except UnreachableError:
        raise
    except (OSError, ValueError, KeyError, TypeError):
        if isinstance(path, Remote):
            state = "was not found, or is not whole. A URL must be that of a store that cpcscreen has imported"
        else:
            state = "is damaged, or is not a cpcscreen store" if path.exists() else "was not found"
        raise InputError(f"{label} {state}.") from None
    attributes: dict[str, Any] = group.attrs.asdict()
    if attributes.get("format") != f"cpcscreen-{kind}":
        raise InputError(f"{quoted(name or path.name)} is not a cpcscreen {noun}.")
    if attributes.get("format_version") not in range(1, FORMAT_VERSIONS[kind] + 1):
        raise InputError(
            f"{label} has format version {attributes.get('format_version')}, "
            f"and this release reads up to version {FORMAT_VERSIONS[kind]}. Upgrade cpcscreen."
        )
    return attributes, {key: StoredArray(array, label) for key, array in group.arrays()}


def open_array(path: Location, name: str, label: str) -> StoredArray:
    """One array of a store that has been opened before."""
    try:
        return StoredArray(zarr.open_array(_reader(path), path=name, zarr_format=3), label)
    except UnreachableError:
        raise
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{label} is damaged: {name!r} cannot be opened.") from None


def create_array(
    root: Path,
    name: str,
    dimensions: dict[str, int],
    chunks: tuple[int, ...],
    dtype: Any,
    compress: bool = True,
) -> Any:
    is_text = np.dtype(dtype).kind in "TUO"
    compressors = [BloscCodec(cname="lz4", clevel=5)] if compress else []
    return zarr.create_array(
        root,
        name=name,
        shape=tuple(dimensions.values()),
        chunks=tuple(max(min(chunk, size), 1) for chunk, size in zip(chunks, dimensions.values(), strict=True)),
        dtype=str if is_text else dtype,
        compressors=[*compressors, Crc32cCodec()],
        dimension_names=tuple(dimensions),
        config={"write_empty_chunks": True},
    )


def write_column(root: Path, name: str, dimension: str, values: Array, order: Array | None = None) -> None:
    array = create_array(root, name, {dimension: len(values)}, (TABLE_CHUNK,), values.dtype)
    for start in range(0, len(values), 4 * TABLE_CHUNK):
        rows = slice(start, start + 4 * TABLE_CHUNK)
        array[rows] = values[rows if order is None else order[rows]]


def variable_names(names: list[str], taken: set[str], prefix: str) -> dict[str, str]:
    """Users' column names, where they are safe as folder names on every system. Adds them to `taken`."""
    variables = {}
    for position, name in enumerate(names):
        safe = name.isascii() and name.isidentifier() and len(name) < 64 and not name.startswith("_")
        variable = name if safe and name.casefold() not in taken | {"c", "aux", "con", "nul", "prn"} else None
        variables[name] = variable or f"{prefix}-{position}"
        taken.add(variables[name].casefold())
    return variables


def seal(root: Path, kind: str, attributes: dict[str, Any]) -> None:
    """Write the attributes, which may raise `format_version`, and index the arrays so that one read opens it."""
    group = zarr.open_group(root, mode="a", zarr_format=3)
    group.attrs.put({"format": f"cpcscreen-{kind}", "format_version": 1, **attributes})
    zarr.consolidate_metadata(root)


def amend_store(root: Path, attributes: dict[str, Any], without: Collection[str] = ()) -> int:
    """Change a sealed store's attributes, and take arrays out of it. Returns the bytes that the arrays held.

    Zarr would delete them one by one. Here a reader, or a crash, meets the store as it was or as it is to be.
    """
    index, draft = root / "zarr.json", root / ".zarr.json.partial"
    group = json.loads(index.read_bytes())
    arrays = group["consolidated_metadata"]["metadata"]
    kept = {name: array for name, array in arrays.items() if name not in without}
    if len(kept) < len(arrays) or group["attributes"] | attributes != group["attributes"]:
        group["attributes"] |= attributes
        group["consolidated_metadata"]["metadata"] = kept
        draft.write_text(json.dumps(group))
        flush_to_disk(draft)
        draft.replace(index)
        flush_to_disk(root)
    # Those that a crash left behind go too.
    doomed = [path.parent for path in root.glob("*/zarr.json") if path.parent.name not in kept]
    n_bytes = sum(path.stat().st_size for folder in doomed for path in folder.rglob("*") if path.is_file())
    for folder in doomed:
        shutil.rmtree(folder)
    return n_bytes


# Xarray looks for consolidated metadata first, and warns where there is none.
warnings.filterwarnings("ignore", message="Consolidated metadata is currently not part")


def require_vacant(destination: Path) -> None:
    if destination.exists():
        raise InputError(f"{str(destination)!r} already exists. Remove it, or choose another name.")
    if not destination.parent.is_dir():
        refuse_url(destination)
        raise InputError(f"The folder {str(destination.parent)!r} does not exist.")


@contextmanager
def staged(destination: Path, durable: bool = True) -> Iterator[Path]:
    """A path to build at, with scratch space beside it. It becomes `destination` only if all goes well."""
    require_vacant(destination)
    staging = Path(tempfile.mkdtemp(prefix=f".{destination.name}.", suffix=".partial", dir=destination.parent))
    try:
        store = staging / "store"
        yield store
        if durable:
            flush_to_disk(store, *store.rglob("*"))
        store.rename(destination)
        if durable:
            flush_to_disk(destination.parent)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def flush_to_disk(*paths: Path) -> None:
    if os.name != "posix":
        return
    for path in paths:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        except OSError as error:
            # Some network and virtual file systems cannot flush a folder.
            if error.errno not in (errno.EINVAL, errno.ENOTSUP) or not path.is_dir():
                raise
        finally:
            os.close(descriptor)
