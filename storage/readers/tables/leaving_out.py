"""Rows and columns of a table that hold no measurements: decoys, controls, headings, and summaries of the samples."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from cpcscreen.storage.arrays import Array, Bools
from cpcscreen.storage.errors import counted, examples
from cpcscreen.storage.pipelines import fits
from cpcscreen.storage.readers.reading import Reading, TextColumns
from cpcscreen.storage.readers.tables.cells import Cells
from cpcscreen.storage.readers.tables.layout import Layout
from cpcscreen.storage.readers.vocabulary import is_prose, names_spread, names_statistic


class LeavingOut:
    def __init__(self, layout: Layout, reading: Reading) -> None:
        self._pipeline, self._reading = layout.pipeline, reading
        self._by_feature, self._keeps_all = layout.orientation == "features-in-rows", reading.options.keep_summary_rows
        self._left_out = defaultdict[str, list[str]](list)
        self._follows_summary = False
        ids = [layout.names[i] for i in layout.values]
        is_kept = ~self._are_decoys(ids, layout.labels, "sample" if self._by_feature else "feature")
        kept = np.flatnonzero(is_kept).tolist()
        labels = {name: [cells[k] for k in kept] for name, cells in layout.labels.items()}
        self.layout = replace(layout, values=[layout.values[k] for k in kept], labels=labels)

    def rows_kept(self, cells: Cells, ids: list[str], described: TextColumns, values: Array) -> Bools:
        if self._keeps_all:
            return np.ones(len(ids), bool)
        is_out = self._are_decoys(ids, described, "feature" if self._by_feature else "sample")
        is_out |= self._are_headings(cells, ids, values)
        return ~(is_out if self._by_feature else is_out | self._are_summaries(ids))

    def _are_decoys(self, ids: list[str], described: TextColumns, noun: str) -> Bools:
        found, pipeline = np.zeros(len(ids), bool), self._pipeline
        tests = [
            (pattern, described[name])
            for flag, pattern in pipeline.decoy_flags.items()
            for name in described
            if fits(flag, name)
        ]
        tests += [(pipeline.decoy_ids, ids)] if pipeline.decoy_ids and noun == "feature" else []
        for pattern, cells in () if self._keeps_all else tests:
            found |= [fits(pattern, cell) for cell in cells]
        for pattern, caution in pipeline.cautions.items():
            if any(fits(pattern, name) for name in ids):
                self._reading.warn(caution)
        return self._noted(noun, ids, found)

    def _are_headings(self, cells: Cells, ids: list[str], values: Array) -> Bools:
        """A feature with no value is still one, so a heading must also be worded unlike the ids."""
        found, empty = np.zeros(len(ids), bool), np.flatnonzero(np.isnan(values[:, 0]))
        lone = [row for row in empty[np.isnan(values[empty]).all(axis=1)].tolist() if is_prose(ids[row])]
        if lone := [row for row in lone if cells.row(row).n_filled == 1]:
            others = [name for row, name in enumerate(ids[:1000]) if row not in lone]
            is_unlike = 5 * sum(map(is_prose, others)) < len(others)
            found[[row for row in lone if is_unlike or re.match(r"\s*[*†]", ids[row])]] = True
        return self._noted("heading", ids, found)

    def _are_summaries(self, ids: list[str]) -> Bools:
        """SD or Max could be a sample, unless it follows a mean."""
        found = np.zeros(len(ids), bool)
        for row, name in enumerate(ids):
            found[row] = self._follows_summary = names_statistic(name) or (self._follows_summary and names_spread(name))
        return self._noted("summary", ids, found)

    def _noted(self, kind: str, ids: list[str], found: Bools) -> Bools:
        self._left_out[kind] += [ids[row] for row in np.flatnonzero(found)]
        return found

    def warn(self) -> None:
        for kind, ids in self._left_out.items():
            if ids and kind == "summary":
                what = f"The rows {examples(ids)} sum up the samples, and were left out. If they are samples,"
            elif ids and kind == "heading":
                what = f"The rows {examples(ids)} are headings or notes, and were left out. To keep them,"
            elif ids:
                what = (
                    f"Left out {counted(len(ids), kind)} that {self._pipeline.name} marks as "
                    f"{self._pipeline.decoys_are}: {examples(ids, 3)}. To keep them,"
                )
            else:
                continue
            self._reading.warn(f"{what} set `keep_summary_rows`.")
