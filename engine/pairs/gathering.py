"""From the tiles' outputs to a result's tables, without ever holding all the kept pairs."""

import math
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cpcscreen.engine.kernels import codes
from cpcscreen.engine.kernels.pairs.records import PAIR, combined_p
from cpcscreen.engine.pairs.plan import PairPlan
from cpcscreen.engine.running import Outputs
from cpcscreen.engine.screening.ranking import q_values
from cpcscreen.storage.arrays import Array, Ints
from cpcscreen.storage.stores.pairs_store import Columns, write_features, write_table

STATUSES = (*codes.STATUSES, "no_features")
_PAIRS_AT_ONCE = 2_000_000


class Found(NamedTuple):
    """Of one band. The first two have an entry for each response, and `summaries` only for those with a pair."""

    statuses: Ints
    n_kept: Ints
    summaries: Array
    tiles: Outputs


def store_found(root: Path, plan: PairPlan, found: list[Found]) -> dict[str, Any]:
    """Write the tables, and return the attributes that describe them."""
    columns = _by_response(plan, found)
    order = np.lexsort((columns["best_p"], columns["p_value"]))
    columns = {name: column[order] for name, column in columns.items()}
    is_named = np.zeros(plan.features.matrix.shape[0], bool)
    for features in (columns["best_feature"], *(records["feature"] for records in _kept(found))):
        is_named[features[features >= 0]] = True
    named = np.flatnonzero(is_named)
    columns["best_feature"] = np.where(
        columns["best_feature"] >= 0, np.searchsorted(named, columns["best_feature"]), -1
    )
    write_table(root, "response", len(order), [columns])
    write_table(
        root, "pair", int(columns["n_kept"].sum()), _pairs(plan, found, np.argsort(order), columns["n_kept"], named)
    )
    counts = np.bincount(columns["status"]).tolist()
    return {
        "annotation_variables": write_features(root, plan.features, named),
        "statuses": list(STATUSES),
        "counts": {status: count for status, count in zip(STATUSES, counts, strict=False) if count},
        "n_pairs_tested": int(columns["n_features"].sum()),
        "n_selected": int(columns["selected"].sum()),
    }


def _by_response(plan: PairPlan, found: list[Found]) -> Columns:
    statuses, n_kept, summaries = (np.concatenate([band[part] for band in found]) for part in range(3))

    def spread(values: Array, otherwise: float) -> Array:
        column = np.full(len(statuses), otherwise, values.dtype)
        column[summaries["response"]] = values
        return column

    best_p = np.exp(summaries["log_p"])
    p_value = spread(combined_p(summaries) if plan.windows else np.minimum(summaries["n_tested"] * best_p, 1), np.nan)
    with np.errstate(divide="ignore"):
        q_value = q_values(-np.log10(p_value), None)
    n_features = spread(summaries["n_tested"], 0)
    return {
        "id": plan.responses.feature_ids[:],
        "n_features": n_features,
        "best_feature": spread(summaries["feature"], -1),
        "best_p": spread(best_p, np.nan),
        "p_value": p_value,
        "q_value": q_value,
        "selected": q_value <= plan.options.fdr,
        "status": np.where((statuses == codes.OK) & (n_features == 0), len(STATUSES) - 1, statuses).astype(np.uint8),
        "n_kept": n_kept,
    }


def _kept(found: list[Found]) -> Iterator[Array]:
    return (records[records["n_tested"] == 0] for band in found for records in band.tiles.each())


def _pairs(plan: PairPlan, found: list[Found], places: Ints, n_kept: Ints, named: Ints) -> Iterator[Columns]:
    """In the order of the responses, which have these `places`, and then best first. Each piece takes a pass."""
    edges = np.flatnonzero(np.diff(np.cumsum(n_kept) // _PAIRS_AT_ONCE)) + 1
    for low, high in pairwise([0, *edges.tolist(), len(places)]):
        parts = [one[(low <= places[one["response"]]) & (places[one["response"]] < high)] for one in _kept(found)]
        pairs = np.concatenate([np.empty(0, PAIR), *parts])
        del parts
        pairs = pairs[np.lexsort((pairs["feature"], pairs["log_p"], places[pairs["response"]]))]
        columns = {
            "response": places[pairs["response"]],
            "feature": np.searchsorted(named, pairs["feature"]),
            "rho": pairs["rho"],
            "z": pairs["rho"] * math.sqrt(plan.model.dimensions),
            "neg_log10_p": pairs["log_p"] / -math.log(10) + 0.0,
            "effect": pairs["effect"],
        }
        yield columns | (
            {"distance": plan.windows.distances(pairs["response"], pairs["feature"])} if plan.windows else {}
        )
