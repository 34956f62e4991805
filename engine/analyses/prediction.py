"""How well the selected features predict the response in samples that were held out."""

import shutil
import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from cpcscreen.engine.planning.options import Options, PredictionOptions
from cpcscreen.engine.planning.plan import Cohort, Plan, depth_warning
from cpcscreen.engine.planning.preparation import Preparation, for_conditioning, row_medians
from cpcscreen.engine.running import Outputs, Run
from cpcscreen.engine.screening.screen import check_screen, count_stages, ranked_responses
from cpcscreen.storage.arrays import Array, Bools, Floats
from cpcscreen.storage.dataset import Dataset, Matrix, read_whole
from cpcscreen.storage.errors import InputError

_DEFAULT_TOP = 10
_ERRORS = ["linear", "median", "baseline"]


@dataclass(frozen=True)
class PredictionError:
    """Mean squared errors in the test samples, averaged over the `splits`.

    `linear` and `median` regression use the selected features alone, as the paper's PE1 and PE2 do.
    `baseline` predicts the training mean. The `optimistic` protocol screens once, on all samples.
    """

    protocol: str
    n_samples: int
    n_test: int
    linear: float
    median: float
    baseline: float
    splits: pd.DataFrame
    warnings: list[str]


def _screen_options(options: PredictionOptions) -> Options:
    fields = options.model_dump(include=set(Options.model_fields))
    return Options.parse(fields if options.rule_name else fields | {"top": _DEFAULT_TOP})


def _training_sets(cohort: Cohort, options: PredictionOptions) -> list[Bools]:
    rng, n_test = np.random.default_rng(options.seed), max(round(options.test_share * cohort.n), 1)
    return [rng.permutation(cohort.n) >= n_test for _ in range(options.splits)]


def _plan_for_split(dataset: Dataset, options: Options, cohort: Cohort, training: Bools) -> Plan:
    among = np.zeros(len(dataset.sample_ids), bool)
    among[cohort.preparation.samples[training]] = True
    try:
        return check_screen(dataset, options, among)
    except InputError as error:
        raise InputError(f"In a training split: {error}") from None


def check_prediction(dataset: Dataset, options: PredictionOptions) -> Plan:
    screen = _screen_options(options)
    plan = check_screen(dataset, screen)
    cohort = plan.cohorts[0]
    if not np.isfinite(cohort.model.responses).all():
        raise InputError("A response with infinite values has no finite prediction error.")
    training = _training_sets(cohort, options)[0]
    _require_room(screen.top or 0, training)
    if not options.optimistic:
        _plan_for_split(dataset, screen, cohort, training)
    return plan


def _require_room(n_features: int, training: Bools) -> None:
    if n_features + 2 > training.sum():
        raise InputError(
            f"A regression on {n_features:,} features cannot be fitted to {training.sum():,} training "
            "samples. Select fewer."
        )


def prediction_error(dataset: Dataset, options: PredictionOptions, run: Run) -> PredictionError:
    plan, screen = check_prediction(dataset, options), _screen_options(options)
    cohort = plan.cohorts[0]
    trainings = _training_sets(cohort, options)
    n_screens, stages_each = 1 if options.optimistic else options.splits, count_stages(screen, plan)
    run.n_stages = n_screens * stages_each + 1
    selections = Outputs(run.folder / "selections" if run.folder else None, n_screens, run.durable)
    for split in selections.pending():
        run.stages_done = split * stages_each
        own_plan = plan if options.optimistic else _plan_for_split(dataset, screen, cohort, trainings[split])
        with run.within(f"split-{split}") as folder:
            (ranking,) = ranked_responses(dataset, screen, own_plan, run, intervals=False)
            selections.put(split, ranking["row"][ranking["selected"]])
            shutil.rmtree(folder, ignore_errors=True)
    chosen = list(selections.each()) * (options.splits // n_screens)
    _require_room(max(map(len, chosen)), trainings[0])
    run.stages_done = run.n_stages - 1
    # Gaps are filled from the training samples alone.
    unfilled = Preparation(cohort.preparation.samples, cohort.preparation.transform, cohort.preparation.totals)
    tasks = [
        partial(_split_errors, dataset.matrix.part(features), unfilled, cohort.model.responses[0], training)
        for features, training in zip(chosen, trainings, strict=True)
    ]
    splits = pd.DataFrame(run.map("fitting", tasks, "errors").joined(), columns=_ERRORS).assign(
        n_features=list(map(len, chosen))
    )
    notes = plan.warnings + depth_warning(dataset, screen, plan)
    if options.optimistic:
        notes.append("These errors are optimistic: the test samples helped to choose the features.")
    linear, median, baseline = splits[_ERRORS].mean().tolist()
    protocol = "optimistic" if options.optimistic else "nested"
    return PredictionError(protocol, cohort.n, int((~trainings[0]).sum()), linear, median, baseline, splits, notes)


def _split_errors(features: Matrix, preparation: Preparation, y: Floats, training: Bools) -> Array:
    from statsmodels.regression.linear_model import OLS
    from statsmodels.regression.quantile_regression import QuantReg

    design = _design(preparation.transformed(read_whole(features)), training)
    # QuantReg stops at an absolute tolerance, so the response is brought to a standard scale.
    centre, scale = y[training].mean(), y[training].std() or 1.0
    target = (y - centre) / scale
    # Where the fit is not unique, QuantReg wanders among equally good ones until its limit, and says so.
    warnings.filterwarnings("ignore", "Maximum number of iterations", module=__name__)
    with np.errstate(all="ignore"):  # in the coefficients' covariance, which is not used
        known = target[training], design[training]
        fits = [OLS(*known).fit(), QuantReg(*known).fit(0.5, max_iter=5000)]
    predictions = [design[~training] @ fit.params for fit in fits]
    return np.array([[scale**2 * np.mean((target[~training] - guess) ** 2) for guess in (*predictions, 0)]])


def _design(values: Floats, training: Bools) -> Floats:
    """Samples x (1 + features). Whatever fills a gap or scales a column comes from the training samples."""
    known = for_conditioning(values[:, training])
    low, high = known.min(axis=1, keepdims=True), known.max(axis=1, keepdims=True)
    values = np.where(
        np.isnan(values),
        np.nan_to_num(row_medians(values[:, training]), posinf=np.inf, neginf=-np.inf)[:, None],
        values,
    )
    values = np.where(np.isinf(values), np.clip(values, low, high), values)
    scaled = (values - known.mean(axis=1, keepdims=True)) / np.where(high > low, high - low, np.inf)
    return np.vstack([np.ones(values.shape[1]), scaled]).T
