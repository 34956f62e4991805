"""A job of pairs from start to end. The Python API, the command line and the server all come here."""

import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cpcscreen import __version__
from cpcscreen.engine.kernels.codes import OK
from cpcscreen.engine.kernels.pairs.records import PAIR, summed_up
from cpcscreen.engine.pairs.gathering import STATUSES, Found, store_found
from cpcscreen.engine.pairs.options import PairOptions
from cpcscreen.engine.pairs.plan import PairPlan
from cpcscreen.engine.pairs.sizing import Sizing
from cpcscreen.engine.pairs.tasks import Band, best_log_p, run_tile, score_block
from cpcscreen.engine.running import Outputs, Parked, Run
from cpcscreen.engine.screening.account import unit_of
from cpcscreen.engine.screening.blocks import cut_into_blocks
from cpcscreen.storage.arrays import Array
from cpcscreen.storage.errors import counted
from cpcscreen.storage.stores.pairs_store import seal_pairs
from cpcscreen.storage.stores.zarr_io import staged

_BEST_PAIRS_A_TASK = 1000


def run_pairs(sizing: Sizing, run: Run, destination: Path, durable: bool = True) -> None:
    """`run` needs a folder, where the scores and the kept pairs wait."""
    plan, blocks = sizing.plan, sizing.blocks(run.block_size)
    run.n_stages = len(sizing.bands) + sizing.parks_features
    with run.one_thread_each():
        scores = None
        if sizing.parks_features:
            parts = map(plan.features.matrix.part, blocks)
            tasks = [partial(score_block, part, plan.of_features, plan.model.covariates) for part in parts]
            scores = run.map("scoring the features", tasks, "features")
        found = [_run_band(sizing, rows, blocks, scores, run) for rows in sizing.bands]
    with staged(destination, durable) as root:
        figures = store_found(root, plan, found)
        seal_pairs(root, plan.features.sample_ids[plan.of_features.samples], figures | _attributes(plan, figures))


def _run_band(sizing: Sizing, rows: slice, blocks: list[slice], scores: Outputs | None, run: Run) -> Found:
    plan, key = sizing.plan, f"responses-from-{rows.start}"
    matrix, windows = plan.responses.matrix.part(rows), plan.windows.around(rows) if plan.windows else None
    parts = map(matrix.part, cut_into_blocks(matrix, sizing.decile_seconds, shortest=0.25))
    tasks = [partial(score_block, part, plan.of_responses, plan.model.covariates) for part in parts]
    scored = np.concatenate(list(run.map("scoring the responses", tasks, f"{key}/scores", counts=False).each()))
    values = np.concatenate([plan.of_responses.selected(strip) for strip in matrix.strips()])
    band, tiles = Band(rows.start, values, scored, plan.model, windows), []
    for index, block in enumerate(blocks if (scored["status"] == OK).any() else ()):
        intervals = plan.windows.features.part(block) if plan.windows else None
        if windows is None or intervals is None or windows.count_meeting(intervals).any():
            own = plan.features.matrix.part(block), block.start, intervals, Parked(scores, index) if scores else None
            tiles.append(partial(run_tile, band, plan.of_features, *own))
    outputs, summaries = run.map("testing pairs", tiles, f"{key}/tiles"), np.empty(0, PAIR)
    n_kept = np.zeros(len(values), np.int64)
    for records in outputs.each():
        is_summary = records["n_tested"] > 0
        summaries = summed_up(np.concatenate([summaries, records[is_summary]]))
        n_kept += np.bincount(records["response"][~is_summary] - rows.start, minlength=len(values))
    _complete(summaries, band, plan, run, f"{key}/best")
    return Found(scored["status"].copy(), n_kept, summaries, outputs)


def _complete(summaries: Array, band: Band, plan: PairPlan, run: Run, key: str) -> None:
    """Where no pair came near `keep_p`, the strongest has not had its p-value yet."""
    lacking = np.flatnonzero(np.isnan(summaries["log_p"]))
    if not len(lacking := lacking[np.argsort(summaries["feature"][lacking], kind="stable")]):
        return
    parts = np.array_split(summaries[lacking], math.ceil(len(lacking) / _BEST_PAIRS_A_TASK))
    tasks = [
        partial(best_log_p, band, plan.of_features, plan.features.matrix.part(part["feature"]), part["response"])
        for part in parts
    ]
    summaries["log_p"][lacking] = run.map("testing the best pairs", tasks, key, counts=False).joined()


def _attributes(plan: PairPlan, figures: dict[str, Any]) -> dict[str, Any]:
    untested = {status: count for status, count in figures["counts"].items() if status != STATUSES[OK]}
    why = ", ".join(f"{count:,} {status}" for status, count in untested.items())
    warning = f"{counted(sum(untested.values()), 'response')} could not be tested. By their `status`, they are: {why}."
    warnings = [*plan.features.warnings, *plan.responses.warnings]
    return {
        "version": __version__,
        "options": plan.options.model_dump(include=set(PairOptions.model_fields)),
        "description": _description(plan),
        "dataset_warnings": list(dict.fromkeys(warnings)),
        "warnings": plan.warnings + [warning] * bool(untested),
        "variables": plan.variables,
        "dataset_checksum": plan.features.get_checksum(),
        "responses_checksum": plan.responses.get_checksum(),
        "sheet_checksum": plan.sheet_checksum,
    }


def _description(plan: PairPlan) -> str:
    options = plan.options
    among = "every feature" if options.window is None else f"the features within {options.window:,} bases of it"
    given = f", given {counted(len(options.covariates), 'covariate')}" * bool(options.covariates)
    scores, effect = (
        "Both were scored at the deciles",
        "the feature's change for one standard deviation of the response",
    )
    if plan.model.is_linear:
        scores = "Responses were scored at the deciles and features linearly"
        effect = f"the change in the response for {unit_of(plan.features.counted_allele)}"
    combined = "its best p-value times its number of features"
    if plan.windows:
        combined = "the Cauchy combination of its pairs' p-values"
    return (
        f"Each response was tested against {among}, on {plan.n:,} samples{given}. {scores}. The effect is {effect}, by "
        f"Huber's regression. A response's p-value is {combined}, and its q-value is over the responses."
    )
