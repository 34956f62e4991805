"""A screening job from start to end. The Python API, the command line and the server all come here."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from cpcscreen import __version__
from cpcscreen.engine.kernels.codes import FAILED, FILTERED, STATUSES
from cpcscreen.engine.planning.options import Analysis, Options, Rule, named_columns
from cpcscreen.engine.planning.plan import Cohort, Plan
from cpcscreen.engine.planning.scale_warnings import Appearance, scale_warnings
from cpcscreen.engine.running import Run
from cpcscreen.engine.screening.account import account_of, transform_words
from cpcscreen.engine.screening.blocks import N_VOIDED, seconds_a_feature
from cpcscreen.engine.screening.oddities import oddities
from cpcscreen.engine.screening.ranking import in_order, q_values
from cpcscreen.engine.screening.selection import by_rule, select
from cpcscreen.engine.screening.smallest_p import SmallestP
from cpcscreen.engine.screening.stages import Stages, stages_for
from cpcscreen.storage.arrays import Bools
from cpcscreen.storage.dataset import Dataset
from cpcscreen.storage.errors import counted
from cpcscreen.storage.sheet import sheet_checksum
from cpcscreen.storage.stores.result_store import (
    Ranking,
    ResultData,
    Screened,
    open_result_data,
    result_in_memory,
    write_result,
)
from cpcscreen.storage.stores.zarr_io import staged

_SLOW_FEATURE_SECONDS = 0.02


def check_screen(dataset: Dataset, options: Analysis) -> Plan:
    """Refuse a job that can be seen to be wrong."""
    return stages_for(dataset, options).prepare()


def modelled(stages: Stages, plan: Plan) -> Plan:
    # A task sets up the design and fits the response anew, which costs as much as tens of features.
    seconds = max(seconds_a_feature(cohort.n, len(cohort.design), stages.count_fits(1)) for cohort in plan.cohorts)
    stages.run.has_slow_tasks = seconds > _SLOW_FEATURE_SECONDS
    return stages.model(plan)


def run_screen(
    dataset: Dataset, options: Options, run: Run, destination: Path | None = None, durable: bool = True
) -> ResultData:
    """Screen into a result store at `destination`, or else into memory."""
    stages = stages_for(dataset, options, run)
    plan = modelled(stages, stages.prepare())
    run.n_stages = stages.count_passes(plan)
    used = np.zeros((len(plan.responses), len(dataset.sample_ids)), bool)
    for cohort in plan.cohorts:
        used[np.ix_(np.array(cohort.responses), cohort.preparation.samples)] = True
    screened = Screened(dataset.feature_ids, dataset.annotations, dataset.sample_ids, used)
    attributes: dict[str, Any] = {}
    rankings = _described(ranked_responses(stages, options, plan), stages, options, plan, attributes)
    if destination is None:
        return result_in_memory(screened, rankings, attributes)
    with staged(destination, durable) as root:
        write_result(root, screened, rankings, attributes)
    return open_result_data(destination)


def ranked_responses(stages: Stages, rule: Rule, plan: Plan, finishes: bool = True) -> Iterator[Ranking]:
    """Each response's ranking in turn."""
    own, ready, turn = [column.stored_as for column in stages.columns(plan)], dict[int, Ranking](), 0
    own += [N_VOIDED] * (stages.options.transform == "log2")
    for cohort, statistics in stages.passes(plan):
        stages.pool(cohort, statistics)
        rankings = [in_order(row, stages.order, own) for row in statistics]
        del statistics  # as large as the rankings themselves
        for ranking in rankings:
            ranking["q_value"] = q_values(ranking["neg_log10_p"], rule.correction)
        # Finishing may change the effects, so they are judged after it.
        if finishes:
            finish(stages, cohort, rankings, [by_rule(ranking, rule, cohort.n) for ranking in rankings])
        for ranking in rankings:
            ranking["selected"] = select(ranking, rule, cohort.n)[0]
        ready |= zip(cohort.responses, rankings, strict=True)
        while turn in ready:
            yield ready.pop(turn)
            turn += 1


def finish(stages: Stages, cohort: Cohort, rankings: list[Ranking], wanted: list[Bools]) -> None:
    """Fill in the last stage's columns, in the `wanted` rows."""
    if not stages.finished_columns(stages.options):
        return
    kept = [{name: one[rows] for name, one in ranking.items()} for ranking, rows in zip(rankings, wanted, strict=True)]
    for ranking, rows, found in zip(rankings, wanted, stages.finish(cohort, kept), strict=True):
        for name, column in found.items():
            ranking[name][rows] = column


def _described(
    rankings: Iterator[Ranking], stages: Stages, options: Options, plan: Plan, attributes: dict[str, Any]
) -> Iterator[Ranking]:
    """Pass the rankings on, and fill `attributes` with what is to be said of them."""
    summaries, n_failed, smallest_p = list[dict[str, Any]](), 0, SmallestP(stages, plan, options)
    dataset, appearance, odd = stages.dataset, Appearance(stages.dataset), dict[str, str]()
    for position, ranking in enumerate(rankings):
        response = plan.responses[position]
        n_samples = plan.cohort_of(position).n
        counts = np.bincount(ranking["status"], minlength=len(STATUSES))
        n_failed += int(counts[FAILED])
        n_left_out = int(counts[FILTERED]) - len(plan.in_use[position])
        n_voided = int(ranking.pop(N_VOIDED, np.zeros(0)).sum())
        transform = transform_words(plan.cohort_of(position).preparation, options, n_left_out, n_voided)
        odd = oddities(ranking, response, options, appearance) | odd
        summaries.append(
            {
                "response": response.name,
                "n_samples": n_samples,
                "statuses": {status: int(count) for status, count in zip(STATUSES, counts, strict=True) if count},
                "threshold": select(ranking, options, n_samples)[1].as_stored(),
            }
            | (account_of(response, stages, transform) if options.format_version > 1 else {})
        )
        smallest_p.note(position, ranking)
        yield ranking
    warnings = [*plan.warnings, *scale_warnings(dataset, options, plan, appearance), *odd.values()]
    warnings += [*smallest_p.warnings(), *stages.caveats]
    if n_failed:
        warnings.append(
            f"For {counted(n_failed, 'feature')} no fit could be proved exact. They have the status 'failed'."
        )
    if any("ok" not in summary["statuses"] for summary in summaries):
        warnings.append("No feature could be ranked. The `status` column says why.")
    attributes |= {
        "version": __version__,
        **options.as_stored(),
        "dataset_checksum": dataset.get_checksum(),
        "sheet_checksum": sheet_checksum(dataset.sheet, named_columns(options.model_dump())),
        "dataset_warnings": dataset.warnings,
        "warnings": warnings,
        "variables": plan.usage.table(),
        "responses": summaries,
        "statuses": list(STATUSES),
        "counted_allele": dataset.counted_allele,
        "added_annotations": list(dataset.added_annotations),
        "looks_like_logs": bool(appearance.is_logs),
    }
