"""A screening job from start to end. The Python API, the command line and the server all come here."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cpcscreen import __version__
from cpcscreen.engine.kernels.codes import FAILED, OK, STATUSES
from cpcscreen.engine.planning.options import Options
from cpcscreen.engine.planning.plan import Cohort, Plan, depth_warning, make_plan
from cpcscreen.engine.running import Outputs, Run
from cpcscreen.engine.screening import joint
from cpcscreen.engine.screening.account import account_of
from cpcscreen.engine.screening.blocks import (
    MOST_STATISTICS,
    count_fits,
    cut_into_blocks,
    screen_block,
    seconds_a_feature,
    set_aside,
)
from cpcscreen.engine.screening.intervals import standard_errors, wald_log_p
from cpcscreen.engine.screening.ranking import q_values, rank_features
from cpcscreen.engine.screening.response_models import with_response_models
from cpcscreen.engine.screening.selection import select
from cpcscreen.engine.screening.smallest_p import SmallestP
from cpcscreen.storage.arrays import Array, Bools
from cpcscreen.storage.dataset import Dataset
from cpcscreen.storage.errors import counted
from cpcscreen.storage.stores.result_store import (
    Ranking,
    ResultData,
    Screened,
    open_result_data,
    result_in_memory,
    write_result,
)
from cpcscreen.storage.stores.zarr_io import staged

# Responses x features that are held in memory at once.
STATISTICS_IN_MEMORY = 2_500_000
_SLOW_FEATURE_SECONDS = 0.02


def check_screen(dataset: Dataset, options: Options, among: Bools | None = None) -> Plan:
    """Refuse a job that can be seen to be wrong."""
    plan = make_plan(dataset, options, among)
    for cohort in plan.cohorts if options.declared_method.is_joint else ():
        joint.require_enough_samples(cohort, options)
    return plan


def count_stages(options: Options, plan: Plan) -> int:
    if options.declared_method.is_joint:
        return sum(len(cohort.responses) * joint.count_stages(cohort.n, options) for cohort in plan.cohorts)
    return len(plan.cohorts)


def has_slow_tasks(options: Options, plan: Plan) -> bool:
    """A task sets up the design and fits the response anew, which costs as much as tens of features."""
    n_fits = count_fits(options, 1)
    return any(
        seconds_a_feature(cohort.n, len(cohort.basis), n_fits) > _SLOW_FEATURE_SECONDS for cohort in plan.cohorts
    )


def run_screen(
    dataset: Dataset, options: Options, run: Run, destination: Path | None = None, durable: bool = True
) -> ResultData:
    """Screen into a result store at `destination`, or else into memory."""
    plan = check_screen(dataset, options)
    run.has_slow_tasks = has_slow_tasks(options, plan)
    plan = with_response_models(plan, options, run)
    run.n_stages = count_stages(options, plan)
    used = np.zeros((len(plan.responses), len(dataset.sample_ids)), bool)
    for cohort in plan.cohorts:
        used[np.ix_(np.array(cohort.responses), cohort.preparation.samples)] = True
    screened = Screened(dataset.feature_ids, dataset.annotations, dataset.sample_ids, used)
    attributes: dict[str, Any] = {}
    rankings = _described(ranked_responses(dataset, options, plan, run), dataset, options, plan, run, attributes)
    if destination is None:
        return result_in_memory(screened, rankings, attributes)
    with staged(destination, durable) as root:
        write_result(root, screened, rankings, attributes)
    return open_result_data(destination)


def ranked_responses(
    dataset: Dataset, options: Options, plan: Plan, run: Run, intervals: bool = True
) -> Iterator[Ranking]:
    """Each response's ranking in turn. Every block is fitted once for each cohort."""
    if options.declared_method.is_joint:
        for response in range(len(plan.responses)):
            with run.within(f"response-{response}"):
                yield _joint_ranking(dataset, options, plan, response, run, intervals)
        return
    outputs = [_screen_cohort(dataset, options, cohort, run, f"cohort-{k}") for k, cohort in enumerate(plan.cohorts)]
    n_responses, step = len(plan.responses), max(STATISTICS_IN_MEMORY // dataset.matrix.shape[0], 1)
    has_highest = not all(response.phenotype.kind.is_signed for response in plan.responses)
    for first in range(0, n_responses, step):
        batch: dict[int, Ranking] = {}
        for cohort, output in zip(plan.cohorts, outputs, strict=True):
            rows = [row for row, response in enumerate(cohort.responses) if first <= response < first + step]
            if rows:
                some = cohort.only(cohort.responses[rows[0] : rows[-1] + 1])
                statistics = output.joined(slice(rows[0], rows[-1] + 1), axis=1)
                for position, response in enumerate(some.responses):
                    set_aside(statistics[position], plan.in_use[response])
                rankings = _rank(dataset, options, some, statistics, run)
                del statistics  # as large as the rankings themselves
                _select(dataset, options, some, rankings, run, intervals)
                for ranking in rankings if not has_highest else ():
                    ranking.pop("highest", None)
                batch |= zip(some.responses, rankings, strict=True)
        yield from (batch.pop(response) for response in sorted(batch))


def _joint_ranking(dataset: Dataset, options: Options, plan: Plan, response: int, run: Run, intervals: bool) -> Ranking:
    cohort = plan.cohort_of(response).only([response])
    statistics, picks, given = joint.screen_jointly(dataset.matrix, options, cohort, plan.in_use[response], run)
    (ranking,) = _rank(dataset, options, cohort, statistics[None], run, picks, given)
    _select(dataset, options, cohort, [ranking], run, intervals, given)
    step = np.zeros(len(statistics), np.int32)
    step[: len(picks)] = np.arange(1, len(picks) + 1)
    return ranking | {"step": step, "given": given[ranking["row"]]}


def _screen_cohort(dataset: Dataset, options: Options, cohort: Cohort, run: Run, key: str) -> Outputs:
    model, n_responses = cohort.model_for(options.declared_method), len(cohort.responses)
    seconds = seconds_a_feature(cohort.n, len(cohort.basis), count_fits(options, n_responses), n_responses)
    tasks = [
        partial(screen_block, dataset.matrix.part(block), cohort.preparation, model, options.method)
        for block in cut_into_blocks(dataset.matrix, seconds, MOST_STATISTICS // n_responses, run.block_size)
    ]
    return run.map("screening", tasks, key)


def _rank(
    dataset: Dataset,
    options: Options,
    cohort: Cohort,
    statistics: Array,
    run: Run,
    picks: Array | None = None,
    given: Array | None = None,
) -> list[Ranking]:
    """A ranking for each row of the statistics (responses x features)."""
    if options.test == "wald":
        statistics["se"] = standard_errors(dataset.matrix, cohort, statistics["status"] == OK, run, given)
        statistics["log_p"] = wald_log_p(statistics["rho"], statistics["se"])
    return [rank_features(row, options.declared_method, picks) for row in statistics]


def _select(
    dataset: Dataset,
    options: Options,
    cohort: Cohort,
    rankings: list[Ranking],
    run: Run,
    intervals: bool,
    given: Array | None = None,
) -> None:
    """Add q-values, the selection, and the selected features' standard errors."""
    wanted = np.zeros((len(rankings), dataset.matrix.shape[0]), bool)
    for ranking, row in zip(rankings, wanted, strict=True):
        ranking["q_value"] = q_values(ranking["neg_log10_p"], options.correction)
        ranking["selected"] = select(ranking, options, cohort.n)[0]
        row[ranking["row"][ranking["selected"]]] = True
    if intervals and options.declared_method.has_intervals and options.test != "wald":
        for ranking, errors in zip(rankings, standard_errors(dataset.matrix, cohort, wanted, run, given), strict=True):
            ranking["se"] = errors[ranking["row"]]


def _described(
    rankings: Iterator[Ranking], dataset: Dataset, options: Options, plan: Plan, run: Run, attributes: dict[str, Any]
) -> Iterator[Ranking]:
    """Pass the rankings on, and fill `attributes` with what is to be said of them."""
    summaries, n_failed, smallest_p = list[dict[str, Any]](), 0, SmallestP(plan, options)
    for position, ranking in enumerate(rankings):
        n_samples = plan.cohort_of(position).n
        counts = np.bincount(ranking["status"], minlength=len(STATUSES))
        n_failed += int(counts[FAILED])
        summaries.append(
            {
                "response": plan.responses[position].name,
                "n_samples": n_samples,
                "statuses": {status: int(count) for status, count in zip(STATUSES, counts, strict=True) if count},
                "threshold": select(ranking, options, n_samples)[1].as_stored(),
            }
            | (account_of(plan.responses[position], options) if options.format_version > 1 else {})
        )
        smallest_p.note(position, ranking)
        yield ranking
    warnings = [*plan.warnings, *depth_warning(dataset, options, plan), *smallest_p.warnings(run)]
    if options.declared_method.is_joint:
        warnings.append(
            "The p-values, q-values and intervals of a joint method are not adjusted for the picking, "
            "so they are optimistic."
        )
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
        "dataset_warnings": dataset.warnings,
        "warnings": warnings,
        "responses": summaries,
        "statuses": list(STATUSES),
    }
