"""Reading a matrix chunk by chunk, straight from its files.

Zarr copies a chunk twice more on its way, which takes as long as screening it by `cc`. Anything that is not
exactly as we write it, damage above all, is left to Zarr.
"""

import json
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import google_crc32c
import numpy as np
from numcodecs import blosc

from cpcscreen.storage.arrays import Array
from cpcscreen.storage.stores.remote import Location
from cpcscreen.storage.stores.zarr_io import open_array

_BYTES = {"name": "bytes", "configuration": {"endian": "little"}}


class _Layout(NamedTuple):
    shape: list[int]
    dtype: np.dtype[Any]
    is_packed: bool


class ChunkedRows:
    """An array whose chunks are `width` whole rows. `label` names its store in errors."""

    def __init__(self, store: Location, name: str, label: str, width: int) -> None:
        self._store, self._name, self._label, self._width = store, name, label, width
        self._last: tuple[int, Array] | None = None

    def chunk(self, index: int) -> Array:
        with suppress(OSError, ValueError, KeyError, TypeError, RuntimeError):
            return self._from_file(index)
        return open_array(self._store, self._name, self._label)[index * self._width : (index + 1) * self._width]

    def span(self, start: int, stop: int) -> Array:
        """Some rows, or as many of them as there are. The next span mostly begins in this one's last chunk."""
        parts = []
        for edge in range(start - start % self._width, stop, self._width):
            if self._last is None or self._last[0] != edge:
                self._last = edge, self.chunk(edge // self._width)
            parts.append((chunk := self._last[1])[max(start - edge, 0) : stop - edge])
            if len(chunk) < self._width:
                break
        return np.concatenate(parts)

    @cached_property
    def _layout(self) -> _Layout:
        about = json.loads((self._store / self._name / "zarr.json").read_bytes())
        first, *others = about["codecs"]
        names, dtype = [codec["name"] for codec in others], np.dtype(about["data_type"]).newbyteorder("<")
        is_plain = first == _BYTES or (first["name"] == "bytes" and dtype.itemsize == 1)
        if not is_plain or names not in (["crc32c"], ["blosc", "crc32c"]):
            raise ValueError(names)
        return _Layout(about["shape"], dtype, "blosc" in names)

    def _from_file(self, index: int) -> Array:
        (n_rows, *rest), dtype, is_packed = self._layout
        file = self._store / f"{self._name}/c/{index}{'/0' * len(rest)}"
        content = np.fromfile(file, np.uint8) if isinstance(file, Path) else np.frombuffer(file.read_bytes(), np.uint8)
        if len(content) <= 4 or google_crc32c.value(content[:-4]) != int.from_bytes(content[-4:].data, "little"):
            raise ValueError("checksum")
        content = np.frombuffer(blosc.decompress(content[:-4]), np.uint8) if is_packed else content[:-4]
        return np.asarray(content.view(dtype)).reshape(-1, *rest)[: n_rows - index * self._width]
