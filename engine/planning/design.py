"""The covariates' columns on some samples, and whether the responses leave anything for a feature to add."""

import math

import numpy as np

from cpcscreen.engine.kernels.codes import ABOVE, BELOW, CONSTANT, OK, TIE_RULES
from cpcscreen.engine.kernels.model import Model, quantile_position, too_few_beyond_level
from cpcscreen.engine.kernels.responses.kinds import NUMBER, TWO_GROUPS
from cpcscreen.engine.planning.methods import AUTO, FOR_SMALL_STUDIES, METHODS
from cpcscreen.engine.planning.options import Analysis
from cpcscreen.engine.planning.responses import Response
from cpcscreen.engine.planning.variables import Variable, covariate_columns
from cpcscreen.storage.arrays import Array, Floats, Ints
from cpcscreen.storage.errors import InputError, counted, quoted

# A factor may have a thousand columns, and products of matrices take a fraction of the time of those of vectors.
_COLUMNS_AT_ONCE = 64


def columns_and_design(
    covariates: list[Variable], kept: Ints, response: str, gaps: str, options: Analysis, warnings: list[str]
) -> tuple[Floats, Floats]:
    """The independent columns, and the same with the intercept made orthonormal. Both are rows x samples.

    `gaps` says where samples were lost, for when too few are left.
    """
    n = len(kept)
    _require_samples(n, 1, response, gaps, options)
    columns = {name: column for one in covariates for name, column in covariate_columns(one, kept, options).items()}
    design, size, independent = np.empty((min(len(columns) + 1, n), n)), 1, []
    design[0] = 1 / math.sqrt(n)
    for names in (
        list(columns)[start : start + _COLUMNS_AT_ONCE] for start in range(0, len(columns), _COLUMNS_AT_ONCE)
    ):
        earlier, scaled = size, np.array([_scaled(columns[name]) for name in names])
        for name, column, left in zip(names, scaled, _outside(scaled, design[:earlier]), strict=True):
            if size < n and _is_new(left := _outside(left, design[earlier:size]), column):
                # Where most of a column cancels, rounding brings back some of what was taken out.
                is_small = np.linalg.norm(left) < 1e-3 * np.linalg.norm(column)
                left = _outside(left, design[:size]) if is_small else left
                design[size], size = left / np.linalg.norm(left), size + 1
                independent.append(columns[name])
            else:
                warnings.append(
                    f"The covariate column {quoted(name)} was dropped: it is constant, or the others determine it."
                )
    _require_samples(n, size, response, gaps, options)
    return np.array(independent).reshape(-1, n), design[:size]


def model_of(
    responses: list[Response], columns: Floats, design: Floats, options: Analysis, warnings: list[str]
) -> Model:
    method, n = options.declared_method, design.shape[1]
    model = Model(
        np.array([response.values for response in responses]),
        columns,
        np.array(options.tau if "tau" in method.options else method.fixed_taus, np.float64),
        np.array(options.iota if "iota" in method.options else (), np.float64),
        TIE_RULES.index(options.ties if "ties" in method.options else "split"),
    )
    if too_few_beyond_level(n, len(design), model):
        warnings.append(
            f"{counted(n, 'sample')} are too few for so extreme a level with a design of "
            f"{counted(len(design), 'column')}. "
            "The p-values may be too small. Use levels nearer 0.5."
        )
    for response in responses:
        # Codes and censored times are no quantities. Their models say later whether anything is left.
        if response.phenotype.kind in (NUMBER, TWO_GROUPS):
            _require_signal(response.title, response.values, design, model, options)
    return model


def _require_samples(n: int, q: int, response: str, gaps: str, options: Analysis) -> None:
    if n < (needed := q + options.declared_method.spare_samples):
        cure = f" method={AUTO} can take fewer." if n >= q + METHODS[FOR_SMALL_STUDIES].spare_samples else ""
        raise InputError(
            f"Only {counted(n, 'sample')} can be used for the response {quoted(response)}, and a design of "
            f"{counted(q, 'column')} needs {needed}. Check for missing values, and for too many covariates."
            + gaps
            + cure * (options.event is None)
        )


def _scaled(column: Floats) -> Floats:
    shifted: Floats = column - column[0]
    return shifted / (np.abs(shifted).max() or 1)


def _outside(rows: Floats, design: Floats) -> Floats:
    """What a design leaves of one row or several."""
    for _ in range(2):
        rows = rows - (rows @ design.T) @ design
    return rows


def _is_new(left: Floats, column: Floats) -> bool:
    return bool(np.linalg.norm(left) > 1e-9 * np.linalg.norm(column))


def _require_signal(subject: str, values: Floats, design: Floats, model: Model, options: Analysis) -> None:
    finite = bool(np.isfinite(values).all())
    if (values == values[0]).all():
        raise InputError(f"{subject} has the same value in all {len(values)} samples used.")
    if not finite and options.declared_method.needs_finite_response:
        raise InputError(f"{subject} has infinite values, which the method {options.method} cannot take. Use cc.")
    if finite and not _is_new(_outside(_scaled(values), design), _scaled(values)):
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
