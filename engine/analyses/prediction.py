"""How well the selected features predict the response in samples that were held out."""

import math
import shutil
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from cpcscreen.engine.analyses.held_out import coefficients, split_errors, split_scores
from cpcscreen.engine.analyses.splitting import training_sets
from cpcscreen.engine.kernels.responses.kinds import NUMBER, TWO_GROUPS
from cpcscreen.engine.planning.options import Options, PredictionOptions
from cpcscreen.engine.planning.plan import Cohort, Plan
from cpcscreen.engine.planning.scale_warnings import scale_warnings
from cpcscreen.engine.planning.usage import as_frame
from cpcscreen.engine.running import Outputs, Run
from cpcscreen.engine.screening.screen import modelled, ranked_responses
from cpcscreen.engine.screening.stages import Stages, stages_for
from cpcscreen.storage.arrays import Array, Bools
from cpcscreen.storage.dataset import Dataset, Matrix, take
from cpcscreen.storage.errors import InputError

_DEFAULT_TOP = 10
# Of the training sets that are in memory together.
_SPLIT_BYTES = 2**24
_MOST_SAMPLES_FITTED_QUICKLY = 10_000
_ERRORS = ["linear", "median", "baseline"]
_SCORES = ["score", "covariates_score"]


@dataclass(frozen=True)
class PredictionError:
    """How well the test samples were predicted, averaged over the `splits`.

    `linear`, `median` and `baseline` are mean squared errors. The two regressions use the selected features alone,
    as the paper's PE1 and PE2 do, and `baseline` predicts the training mean. The `optimistic` protocol screens
    once, on all samples.

    With the composite method, `score` is the `metric` (AUC, accuracy or concordance) of the covariates and the
    features together, and `covariates_score` is that of the covariates alone. Each has its standard deviation
    over the splits. `verdict` says whether the features add anything. Groups and times have no squared errors.

    With composite-joint, `signature` has the features that it selects from all samples. Each has its `coefficient` for
    one standard deviation of its rank, and the `share_of_splits` that selected it too. With three or more groups,
    it has a row for each `group` but the first, which they are set against.
    """

    protocol: str
    n_samples: int
    n_test: int
    linear: float | None
    median: float | None
    baseline: float | None
    splits: pd.DataFrame
    warnings: list[str]
    metric: str | None = None
    score: float | None = None
    score_sd: float | None = None
    covariates_score: float | None = None
    covariates_score_sd: float | None = None
    verdict: str | None = None
    variables: pd.DataFrame | None = None
    signature: pd.DataFrame | None = None


def screen_options(options: PredictionOptions) -> Options:
    fields = options.model_dump(include=set(Options.model_fields))
    has_rule = options.rule_name or options.declared_method.finds_signals
    return Options.parse(fields if has_rule else fields | {"top": _DEFAULT_TOP})


def _has_errors(cohort: Cohort, options: PredictionOptions) -> bool:
    return not options.asks_for_metric or cohort.phenotypes[0].kind is NUMBER


def _plan_for_split(stages: Stages, cohort: Cohort, training: Bools, is_modelled: bool = True) -> Plan:
    among = np.zeros(len(stages.dataset.sample_ids), bool)
    rows = cohort.preparation.rows
    among[cohort.preparation.samples[training if rows is None else training[rows]]] = True
    try:
        return stages.model(stages.prepare(among)) if is_modelled else stages.prepare(among)
    except InputError as error:
        raise InputError(f"In a training split: {error}") from None


def check_prediction(dataset: Dataset, options: PredictionOptions) -> Plan:
    screen = screen_options(options)
    plan = (stages := stages_for(dataset, screen)).prepare()
    cohort = plan.cohorts[0]
    if not np.isfinite(cohort.model.responses).all():
        raise InputError("A response with infinite values has no finite prediction error.")
    training = next(training_sets(cohort.phenotypes[0], options))
    if training.all():
        raise InputError("The groups or subjects are too few to hold any out: two of each must stay for training.")
    _require_room(screen.top or 0, training)
    if not options.optimistic:
        _plan_for_split(stages, cohort, training, is_modelled=False)
    return plan


def _require_room(n_features: int, training: Bools) -> None:
    if n_features + 2 > training.sum():
        raise InputError(
            f"A regression on {n_features:,} features cannot be fitted to {training.sum():,} training "
            "samples. Select fewer."
        )


def prediction_error(dataset: Dataset, options: PredictionOptions, run: Run) -> PredictionError:
    screen = screen_options(options)
    plan = modelled(stages := stages_for(dataset, screen, run), check_prediction(dataset, options))
    cohort = plan.cohorts[0]
    first_training = next(training_sets(cohort.phenotypes[0], options))
    n_screens, at_once = 1 if options.optimistic else options.splits, max(_SPLIT_BYTES // cohort.n, 16)
    has_signature = options.declared_method.finds_signals
    run.n_stages = (n_screens + has_signature) * stages.count_passes(plan) + math.ceil(options.splits / at_once)
    chosen = _selections(stages, options, plan, n_screens) * (options.splits // n_screens)
    _require_room(max(map(len, chosen)), first_training)
    run.stages_done = n_screens * stages.count_passes(plan)
    signature = _signature(stages, screen, plan, [] if options.optimistic else chosen) if has_signature else None
    run.has_slow_tasks |= cohort.n > _MOST_SAMPLES_FITTED_QUICKLY
    figures_asked = _has_errors(cohort, options), options.asks_for_metric
    tasks = (
        partial(_judge, dataset.matrix.part(features), cohort, training, *figures_asked)
        for features, training in zip(chosen, training_sets(cohort.phenotypes[0], options), strict=True)
    )
    judged = [
        run.map("fitting", list(islice(tasks, at_once)), f"errors-from-{first}").joined()
        for first in range(0, options.splits, at_once)
    ]
    columns = _ERRORS * _has_errors(cohort, options) + _SCORES * options.asks_for_metric
    splits = pd.DataFrame(np.concatenate(judged), columns=columns)
    splits["n_features"] = list(map(len, chosen))
    notes = plan.warnings + scale_warnings(dataset, screen, plan)
    if options.optimistic:
        notes.append("These errors are optimistic: the test samples helped to choose the features.")
    if not options.asks_for_metric and cohort.phenotypes[0].kind is TWO_GROUPS:
        notes.append("The response has two values. For the AUC in place of squared errors, use method=composite.")
    n_test = int((~first_training).sum())
    figures: dict[str, Any] = {name: float(splits[name].mean()) if name in splits else None for name in _ERRORS}
    if options.asks_for_metric:
        figures |= _scores(splits[_SCORES].dropna(), cohort, n_test, options.optimistic, notes)
    return PredictionError(
        "optimistic" if options.optimistic else "nested",
        cohort.n,
        n_test,
        splits=splits,
        warnings=notes,
        variables=as_frame(plan.usage.table()),
        signature=signature,
        **figures,
    )


def _selections(stages: Stages, options: PredictionOptions, plan: Plan, n_screens: int) -> list[Array]:
    """The features that each split's screen selects."""
    screen, cohort, run = screen_options(options), plan.cohorts[0], stages.run
    selections = Outputs(run.folder / "selections" if run.folder else None, n_screens, run.durable)
    pending = set(selections.pending())
    for split, training in enumerate(islice(training_sets(cohort.phenotypes[0], options), n_screens)):
        if split not in pending:
            continue
        run.stages_done = split * stages.count_passes(plan)
        own_plan = plan if options.optimistic else _plan_for_split(stages, cohort, training)
        with run.within(f"split-{split}") as folder:
            (ranking,) = ranked_responses(stages, screen, own_plan, finishes=False)
            selections.put(split, ranking["row"][ranking["selected"]])
            shutil.rmtree(folder, ignore_errors=True)
    return list(selections.each())


def _signature(stages: Stages, screen: Options, plan: Plan, chosen: list[Array]) -> pd.DataFrame:
    cohort, dataset, groups = plan.cohorts[0], stages.dataset, plan.responses[0].groups
    (ranking,) = ranked_responses(stages, screen, plan)
    features = ranking["row"][ranking["selected"]].astype(np.int64)
    given = dataset.matrix.part(features), cohort.preparation, cohort.phenotypes[0], cohort.model.covariates
    found = stages.run.map("fitting the signature", [partial(coefficients, *given)], counts=False).one(0)
    signature = pd.DataFrame({"feature": take(dataset.feature_ids, features).astype(object).repeat(len(found))})
    if len(groups) > 2:
        signature["group"] = groups[1:] * len(features)
    shares = np.mean([np.isin(features, one) for one in chosen] or [np.full(len(features), np.nan)], axis=0)
    return signature.assign(coefficient=found.T.ravel(), share_of_splits=shares.repeat(len(found)))


def _judge(features: Matrix, cohort: Cohort, training: Bools, errors: bool, scores: bool) -> Array:
    preparation, model = cohort.preparation, cohort.model
    parts = [split_errors(features, preparation, model.responses[0], training)] if errors else []
    parts += [split_scores(features, preparation, cohort.phenotypes[0], model.covariates, training)] if scores else []
    return np.hstack(parts)


def _scores(splits: pd.DataFrame, cohort: Cohort, n_test: int, is_optimistic: bool, notes: list[str]) -> dict[str, Any]:
    from scipy.special import stdtrit

    metric = cohort.phenotypes[0].kind.metric
    if len(splits) < 2:
        raise InputError(f"The test samples have too few groups or events for the {metric}. Raise test_share.")
    (score, alone), gains = splits.mean().tolist(), splits["score"] - splits["covariates_score"]
    # Splits overlap, so their mean is less certain than their number suggests (Nadeau and Bengio, 2003).
    margin = stdtrit(len(splits) - 1, 0.975) * gains.std() * math.sqrt(1 / len(splits) + n_test / (cohort.n - n_test))
    # Few splits of few samples can all agree by chance.
    margin = margin if margin > 1e-9 else 1 / math.sqrt(cohort.n)
    is_gain = bool(score - alone > margin + 1e-12)
    if len(cohort.model.covariates):
        finding = f"add {'to' if is_gain else 'nothing to'} the covariates alone"
    else:
        finding = "beat guessing" if is_gain else "add nothing, and do not beat guessing"
    finding += "" if is_gain else ", as far as these samples can show"
    verdict = (
        f"The features {finding}: the {metric} is {score:.3f} against {alone:.3f}, "
        f"a gain of {score - alone:.3f} with a 95% margin of {margin:.3f}."
    ) + " That is no evidence: the test samples helped to choose the features." * (is_optimistic and is_gain)
    notes += [] if is_gain else [verdict]
    spreads = {f"{name}_sd": float(splits[name].std()) for name in _SCORES}
    return {"metric": metric, "score": score, "covariates_score": alone, "verdict": verdict, **spreads}
