"""Prepared features kept in scratch files, from which any worker can fetch any of them quickly."""

import mmap
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from cpcscreen.engine.cluster_map import ClusterError
from cpcscreen.engine.running import Outputs
from cpcscreen.storage.arrays import Array


@dataclass(frozen=True)
class ScratchFeatures:
    """File k has the features from `edges[k]` up to `edges[k + 1]`."""

    paths: list[Path]
    edges: list[int]
    n_samples: int
    dtype: np.dtype[Any]

    @classmethod
    def of(cls, outputs: Outputs, blocks: list[slice]) -> "ScratchFeatures":
        paths = [outputs.path(index) for index in range(len(blocks))]
        first = np.load(paths[0], mmap_mode="r")
        return cls(paths, [0, *(block.stop for block in blocks)], first.shape[1], first.dtype)

    def rows(self, features: Array) -> Array:
        order = np.argsort(features, kind="stable")
        ordered, rows = features[order], np.empty((len(features), self.n_samples), self.dtype)
        for index, (start, stop) in enumerate(pairwise(np.searchsorted(ordered, self.edges).tolist())):
            if start < stop:
                self._open(index).take(ordered[start:stop] - self.edges[index], 0, rows[start:stop], "clip")
        return rows if np.array_equal(ordered, features) else rows[np.argsort(order)]

    def pieces(self, size: int) -> Iterator[tuple[int, Array]]:
        """All features in order, with the position of each piece's first."""
        for index, start in enumerate(self.edges[:-1]):
            values = self._open(index)
            for offset in range(0, len(values), size):
                yield start + offset, np.array(values[offset : offset + size])

    def _open(self, index: int) -> Array:
        """A .npy file of version 1, in C order. Parsing its header would take as long as fetching the rows."""
        try:
            with self.paths[index].open("rb") as file:
                content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        except FileNotFoundError:
            raise ClusterError(
                "A worker cannot see the job's scratch files. They must lie on a file system that all workers share: "
                "for a local call, point TMPDIR at one."
            ) from None
        shape = self.edges[index + 1] - self.edges[index], self.n_samples
        header_bytes = 10 + int.from_bytes(content[8:10], "little")
        return np.ndarray(shape, self.dtype, content, header_bytes)
