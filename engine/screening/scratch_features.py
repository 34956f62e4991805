"""Prepared features kept in scratch files, from which any worker can fetch any of them quickly."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cpcscreen.engine.cluster_map import ClusterError
from cpcscreen.engine.running import Outputs
from cpcscreen.storage.arrays import Array


@dataclass(frozen=True)
class ScratchFeatures:
    paths: list[Path]
    starts: list[int]

    @classmethod
    def of(cls, outputs: Outputs, blocks: list[slice]) -> "ScratchFeatures":
        return cls([outputs.path(index) for index in range(len(blocks))], [block.start for block in blocks])

    def rows(self, features: Array) -> Array:
        first = self._open(0)
        rows = np.empty((len(features), first.shape[1]), first.dtype)
        files = np.searchsorted(self.starts, features, side="right") - 1
        for index in np.unique(files):
            rows[files == index] = self._open(index)[features[files == index] - self.starts[index]]
        return rows

    def pieces(self, size: int) -> Iterator[tuple[int, Array]]:
        """All features in order, with the position of each piece's first."""
        for index, start in enumerate(self.starts):
            values = self._open(index)
            for offset in range(0, len(values), size):
                yield start + offset, np.array(values[offset : offset + size])

    def _open(self, index: int) -> Array:
        try:
            values: Array = np.load(self.paths[index], mmap_mode="r")
        except FileNotFoundError:
            raise ClusterError(
                "A worker cannot see the job's scratch files. They must lie on a file system that all workers share: "
                "for a local call, point TMPDIR at one."
            ) from None
        return values
