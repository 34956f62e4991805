"""Whether the genes of a set stand out from the others in a ranking: the test of limma's cameraPR (Wu and Smyth 2012).

    t = (the set's mean - the others' mean) / sqrt(s^2 ((1 + (m - 1) 0.01) / m + 1 / (G - m))),  on G - 2 degrees

for m of G genes. Each gene's statistic is the normal deviate of its signed p-value, and s^2 is their pooled variance.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cpcscreen.engine.analyses.findings import Wording
from cpcscreen.engine.screening.labels import NO_LABEL
from cpcscreen.engine.screening.ranking import q_values
from cpcscreen.engine.screening.result_view import ResultView
from cpcscreen.engine.screening.searching import SEVERAL_NAMES, with_several_names
from cpcscreen.storage.arrays import Bools, Floats, Ints
from cpcscreen.storage.errors import InputError, counted, examples, quoted
from cpcscreen.storage.gene_sets import GeneSets
from cpcscreen.storage.stores.feature_spool import ORIGINAL_ID
from cpcscreen.storage.texts import as_arrow, places_in

_CORRELATION, _LEAST_MEMBERS, _LEADING = 0.01, 5, 8
# Under this share of both sides, the names are probably of different kinds.
_FEW_MATCHES = 0.25


class Tested(NamedTuple):
    table: pd.DataFrame
    description: str
    warnings: list[str]


@dataclass
class Matching:
    """A result's features and a collection's members, by the names that they share."""

    results: ResultView
    sets: GeneSets
    label: str | None = None

    @cached_property
    def _members(self) -> Any:
        return pc.list_flatten(self.sets.members).dictionary_encode()

    @cached_property
    def _naming(self) -> tuple[str | None, Any]:
        """The annotation, or None for the ids, and each feature's name. By default the symbols, unless few match."""
        label, members = self.label or self.results.symbol_column, self._members.dictionary
        count = pc.sum(pc.is_in(names := self._names_by(label), members)).as_py()
        if self.label or not label or count >= _FEW_MATCHES * len(members):
            return label, names
        ids = self._names_by(None)
        return (None, ids) if pc.sum(pc.is_in(ids, members)).as_py() > count else (label, names)

    def _names_by(self, label: str | None) -> Any:
        """A feature with several names goes by its first, and one with none is null."""
        data = self.results.data
        column = self.results.annotation(label) if label else data.annotations.get(ORIGINAL_ID, data.feature_ids)
        names = as_arrow(column)
        if len(with_several_names(names)):
            names = pc.list_element(pc.split_pattern_regex(names, SEVERAL_NAMES, max_splits=1), 0)
        return pc.if_else(pc.is_in(names, pa.array(NO_LABEL)), None, names)

    def features_in(self, name: str) -> Bools:
        return np.asarray(pc.is_in(self._naming[1], self.sets.members_of(name)))

    def test(self, response: int) -> Tested:
        is_signed = Wording.of(self.results, response).kind.is_signed
        genes, statistics = self._gene_statistics(response, is_signed)
        places = places_in(genes, self._members.dictionary)
        members, owners = (
            places[np.asarray(self._members.indices)],
            np.asarray(pc.list_parent_indices(self.sets.members)),
        )
        members, owners = members[members >= 0], owners[members >= 0]
        sizes = np.bincount(owners, minlength=len(self.sets.names))
        is_tested = (sizes >= _LEAST_MEMBERS) & (sizes < len(genes) - 1)
        mismatch = self._mismatch(genes, int(np.count_nonzero(places >= 0)))
        if not is_tested.any():
            raise InputError(
                mismatch
                or f"No set has {_LEAST_MEMBERS} members or more among the tested genes, and others to compare."
            )
        means = np.bincount(owners, statistics[members], len(sizes))[is_tested] / sizes[is_tested]
        t, log_p = _competitive_test(statistics, means, sizes[is_tested], is_signed)
        signs = np.zeros(len(sizes))
        signs[is_tested] = np.where(t < 0, -1, 1) if is_signed else 1
        table = pd.DataFrame(
            {
                "set": np.array(self.sets.names, object)[is_tested],
                "n_features": sizes[is_tested],
                "direction": np.where(t < 0, "down", "up").astype(object) if is_signed else "mixed",
                "p_value": np.exp(log_p),
                "q_value": q_values(log_p / -math.log(10), None),
                "leading": _leading(genes, members, owners, signs[owners] * statistics[members], is_tested),
            }
        )
        by = f"their {quoted(self._naming[0])}" if self._naming[0] else "their ids"
        description = (
            f"{len(table):,} of the {counted(len(sizes), 'set')} had {_LEAST_MEMBERS} members or more among the "
            f"{len(genes):,} tested genes, named by {by}. Each was compared with the other genes, as by limma's "
            "cameraPR."
        )
        return Tested(
            table.iloc[np.argsort(log_p, kind="stable")].reset_index(drop=True),
            description,
            [mismatch] * bool(mismatch),
        )

    def _gene_statistics(self, response: int, is_signed: bool) -> tuple[Any, Floats]:
        """The names of the tested genes, and the mean of each one's features."""
        from scipy.special import ndtri_exp

        results = self.results
        if not results.options.declared_method.has_test or results.is_conditioned:
            raise InputError(
                f"Gene sets need each gene's own p-value, which {results.options.method} does not give. "
                "Screen with the method auto."
            )
        tested = slice(0, results.threshold(response).n_tested)
        log_p = -math.log(10) * results.column("neg_log10_p", response, tested)
        if is_signed:
            deviates = -np.sign(results.column("rho", response, tested)) * ndtri_exp(log_p - math.log(2))
        else:  # a p-value of 1 would be infinitely far down
            deviates = -ndtri_exp(np.minimum(log_p, -1 / (len(log_p) + 1)))
        coded = self._naming[1].dictionary_encode()
        codes = np.asarray(coded.indices.fill_null(-1))[results.column("row", response, tested)]
        counts, sums = (np.bincount(codes + 1, weights)[1:] for weights in (None, deviates))
        return coded.dictionary.take(np.flatnonzero(counts)), sums[counts > 0] / counts[counts > 0]

    def _mismatch(self, genes: Any, n_shared: int) -> str:
        theirs = self._members.dictionary
        if n_shared and n_shared >= _FEW_MATCHES * min(len(theirs), len(genes)):
            return ""
        cure = "Add annotations with the sets' kind of name, and choose that column as the label."
        if pc.sum(pc.is_in(pc.utf8_upper(theirs), pc.utf8_upper(genes))).as_py() > 2 * n_shared:
            cure = "Many differ only in case, as mouse and human symbols do. Use a collection for your species."
        return (
            f"Only {n_shared:,} of the {counted(len(theirs), 'gene')} in the sets are among the {len(genes):,} tested. "
            f"The sets have {examples(theirs[:3].to_pylist())}, and the result has "
            f"{examples(genes[:3].to_pylist()) or 'no names'}. {cure}"
        )


def _competitive_test(statistics: Floats, means: Floats, sizes: Ints, is_signed: bool) -> tuple[Floats, Floats]:
    """t and log p. Without a sign, only a set with more evidence than the others counts."""
    from scipy.special import stdtr

    count, others = len(statistics), len(statistics) - sizes
    difference = count / others * (means - statistics.mean())
    pooled = ((count - 1) * statistics.var(ddof=1) - difference**2 * sizes * others / count) / (count - 2)
    t = difference / np.sqrt(np.maximum(pooled, 1e-300) * ((1 + (sizes - 1) * _CORRELATION) / sizes + 1 / others))
    p_values = 2 * stdtr(count - 2, -np.abs(t)) if is_signed else stdtr(count - 2, -t)
    return t, np.log(np.maximum(p_values, 1e-300))


def _leading(genes: Any, members: Ints, owners: Ints, strengths: Floats, is_tested: Bools) -> list[str]:
    """Of each tested set, the members that go farthest its way. `owners` is sorted."""
    order = np.argsort(owners - strengths / (2 * np.abs(strengths).max() + 1))
    is_first = np.arange(len(owners)) - np.searchsorted(owners, owners) < _LEADING
    kept = order[is_first & is_tested[owners]]
    edges = np.append(np.searchsorted(owners[kept], np.flatnonzero(is_tested)), len(kept))
    return list(pc.binary_join(pa.ListArray.from_arrays(edges, genes.take(members[kept])), ";").to_pylist())
