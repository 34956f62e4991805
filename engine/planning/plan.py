"""From a dataset and options to what the kernels need. A job that can be seen to be wrong stops here."""

import math
from dataclasses import dataclass, replace

import numpy as np

from cpcscreen.engine.kernels.codes import ABOVE, BELOW, CONSTANT, OK, SPARE_SAMPLES, TIE_RULES
from cpcscreen.engine.kernels.model import Model, quantile_position, too_few_beyond_level
from cpcscreen.engine.planning.options import Analysis
from cpcscreen.engine.planning.preparation import Preparation
from cpcscreen.engine.planning.variables import (
    Variable,
    covariate_columns,
    find_variables,
    response_values,
    samples_where,
)
from cpcscreen.storage.arrays import Array, Bools, Floats, Ints
from cpcscreen.storage.dataset import Dataset
from cpcscreen.storage.errors import InputError, counted, examples, quoted
from cpcscreen.storage.sheet import is_missing

_FEW_SAMPLES = 30
_MOST_WARNINGS = 30


@dataclass
class Cohort:
    """Responses that have the same samples, and so share each feature's fit."""

    responses: list[int]
    preparation: Preparation
    model: Model
    # The design's columns, made orthonormal, as rows.
    basis: Floats

    @property
    def n(self) -> int:
        return len(self.preparation.samples)

    def only(self, responses: list[int]) -> "Cohort":
        rows = [self.responses.index(response) for response in responses]
        return replace(self, responses=responses, model=self.model._replace(responses=self.model.responses[rows]))


@dataclass
class Plan:
    cohorts: list[Cohort]
    # For each response, the features that serve as it or as its covariates, and are not screened.
    in_use: list[list[int]]
    warnings: list[str]

    def cohort_of(self, response: int) -> Cohort:
        return next(cohort for cohort in self.cohorts if response in cohort.responses)


def make_plan(dataset: Dataset, options: Analysis, among: Bools | None = None) -> Plan:
    """`among` restricts the job to some samples, such as a training split."""
    warnings: list[str] = []
    everyone = replace(
        transforming(dataset, options.transform),
        min_nonzero=options.min_nonzero,
        fills_gaps=options.missing == "median",
    )
    variables = find_variables(dataset, options, everyone, warnings)
    covariates = [variables[name] for name in options.covariates]
    chosen = samples_where(dataset, options, warnings) & (True if among is None else among)
    sharing: dict[bytes, list[int]] = {}
    usable = chosen & ~np.any([is_missing(covariate.values) for covariate in covariates], axis=0)
    if everyone.totals is not None:
        _require_totals(dataset, everyone.totals, usable)
    for position, name in enumerate(options.response):
        sharing.setdefault((usable & ~is_missing(variables[name].values)).tobytes(), []).append(position)
    cohorts = []
    for mask, positions in sharing.items():
        kept = np.frombuffer(mask, bool)
        responses = [variables[options.response[position]] for position in positions]
        warnings += _sample_warnings(dataset, options, responses, chosen, kept)
        model, basis = _model(responses, covariates, np.flatnonzero(kept), options, warnings)
        cohorts.append(Cohort(positions, replace(everyone, samples=np.flatnonzero(kept)), model, basis))
    warnings = list(dict.fromkeys(warnings))
    if len(warnings) > _MOST_WARNINGS:
        warnings[_MOST_WARNINGS:] = [f"{len(warnings) - _MOST_WARNINGS} more warnings like these are not shown."]
    shared = [covariate.feature for covariate in covariates]
    in_use = [[f for f in (variables[name].feature, *shared) if f is not None] for name in options.response]
    return Plan(cohorts, in_use, warnings)


def transforming(dataset: Dataset, transform: str) -> Preparation:
    """The transform alone, on all samples."""
    if transform != "none" and dataset.summary.has_negative:
        raise InputError(
            f"The transform {transform} is for counts, and the matrix has negative values. "
            "It may have been transformed already."
        )
    totals = dataset.summary.sample_totals if transform == "logcpm" else None
    return Preparation(np.arange(len(dataset.sample_ids)), transform, totals)


def _require_totals(dataset: Dataset, totals: Floats, usable: Bools) -> None:
    if len(empty := dataset.sample_ids[usable & ~((totals > 0) & np.isfinite(totals))]):
        raise InputError(
            f"logcpm divides by each sample's total, which is zero or infinite for {examples(empty.tolist())}."
        )


def _sample_warnings(
    dataset: Dataset, options: Analysis, responses: list[Variable], chosen: Bools, kept: Bools
) -> list[str]:
    subject = f"For {examples([response.name for response in responses], 3)}: " if len(options.response) > 1 else ""
    warnings = []
    if len(lost := dataset.sample_ids[chosen & ~kept]):
        lacking = "the response or a covariate" if options.covariates else "the response"
        warnings.append(
            f"{subject}Left out {counted(len(lost), 'sample')} that lack {lacking}: {examples(lost.tolist(), 10)}."
        )
    if kept.sum() < _FEW_SAMPLES:
        warnings.append(f"{subject}With only {kept.sum()} samples there is little power to find anything.")
    return warnings


def _model(
    responses: list[Variable], covariates: list[Variable], kept: Ints, options: Analysis, warnings: list[str]
) -> tuple[Model, Floats]:
    method, n = options.declared_method, len(kept)
    _require_samples(n, 1, responses[0].name)
    columns = {name: column for one in covariates for name, column in covariate_columns(one, kept, options).items()}
    basis, independent = np.full((1, n), 1 / math.sqrt(n)), []
    for name, column in columns.items():
        if (direction := _new_direction(column, basis)) is None:
            warnings.append(
                f"The covariate column {quoted(name)} was dropped: it is constant, or the others determine it."
            )
        else:
            basis = np.vstack([basis, direction])
            independent.append(column)
    _require_samples(n, len(basis), responses[0].name)
    model = Model(
        np.array([response_values(response, kept, options, warnings) for response in responses]),
        np.array(independent).reshape(-1, n),
        np.array(options.tau if "tau" in method.options else method.fixed_taus, np.float64),
        np.array(options.iota if "iota" in method.options else (), np.float64),
        TIE_RULES.index(options.ties if "ties" in method.options else "split"),
    )
    if too_few_beyond_level(n, len(basis), model):
        warnings.append(
            f"{counted(n, 'sample')} are too few for so extreme a level with a design of "
            f"{counted(len(basis), 'column')}. "
            "The p-values may be too small. Use levels nearer 0.5."
        )
    for response, values in zip(responses, model.responses, strict=True):
        _require_signal(response.name, values, basis, model, options)
    return model, basis


def _require_samples(n: int, q: int, response: str) -> None:
    if n < q + SPARE_SAMPLES:
        raise InputError(
            f"Only {counted(n, 'sample')} can be used for the response {quoted(response)}, and a design of "
            f"{counted(q, 'column')} needs {q + SPARE_SAMPLES}. Check for missing values, and for too many covariates."
        )


def _new_direction(column: Floats, basis: Floats) -> Floats | None:
    """The unit vector that a column adds to an orthonormal basis, or None if it adds nothing."""
    left: Floats = column - column[0]
    if not left.any():
        return None
    left = left / np.abs(left).max()
    length = np.linalg.norm(left)
    for _ in range(2):
        left = left - (basis @ left) @ basis
    return left / np.linalg.norm(left) if np.linalg.norm(left) > 1e-9 * length else None


def _require_signal(name: str, values: Floats, basis: Floats, model: Model, options: Analysis) -> None:
    subject, finite = f"The response {quoted(name)}", bool(np.isfinite(values).all())
    if (values == values[0]).all():
        raise InputError(f"{subject} has the same value in all {len(values)} samples used.")
    if not finite and options.declared_method.needs_finite_response:
        raise InputError(f"{subject} has infinite values, which the method {options.method} cannot take. Use cc.")
    if finite and _new_direction(values, basis) is None:
        raise InputError(f"{subject} is wholly determined by the covariates, so no feature can add to them.")
    if len(model.taus) and (not finite or options.ties != "split") and _probe_status(values, model) != OK:
        raise InputError(
            f"{subject} gives every sample the same score under ties={options.ties} at this level. Use ties=split."
            if finite
            else f"{subject} has so many infinite values that its fitted quantile is infinite, or its scores all equal."
        )


def _probe_status(response: Floats, model: Model) -> int:
    """A feature with no fault of its own takes its status from the response."""
    if not len(model.covariates):
        # No kernel is needed, so a server need not compile one while a submission waits.
        quantiles = np.sort(response)[[quantile_position(len(response), tau) for tau in model.taus]]
        extreme = {BELOW: response.max(), ABOVE: response.min()}.get(model.ties)
        return CONSTANT if extreme is not None and (quantiles == extreme).all() else OK
    from cpcscreen.engine.kernels.correlation import correlate

    probe: Array = np.random.default_rng(0).normal(size=(1, len(response)))
    return int(correlate(probe, model._replace(responses=np.array([response])))["status"][0, 0])


def depth_warning(dataset: Dataset, options: Analysis, plan: Plan) -> list[str]:
    """Sequencing depth scales every gene of a sample, and so relates them all."""
    if options.transform == "logcpm" or not dataset.looks_like_counts:
        return []
    cohort = plan.cohorts[0]
    depth = dataset.summary.sample_totals[cohort.preparation.samples]
    if depth.max() <= 1.02 * depth.min():
        return []
    for form in (depth, np.log1p(depth)):
        centred = form - form.mean()
        if np.sum((cohort.basis @ centred) ** 2) > 0.9 * np.sum(centred**2):
            return []
    return [
        f"The matrix looks like raw counts, and its samples' totals run from {depth.min():,.0f} to {depth.max():,.0f}. "
        "Sequencing depth can make unrelated features significant. Use transform=logcpm, or adjust for depth. "
        "log1p is no cure."
    ]
