"""Screening as a step of a scikit-learn pipeline."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

try:
    from sklearn.base import BaseEstimator
    from sklearn.feature_selection import SelectorMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "cpcscreen.Selector needs scikit-learn. Install it with: pip install 'scikit-learn>=1.6'"
    ) from error

from cpcscreen._api import screen
from cpcscreen.engine.planning.methods import METHODS
from cpcscreen.storage.arrays import Bools
from cpcscreen.storage.errors import InputError, quoted


class Selector(SelectorMixin, BaseEstimator):  # type: ignore[misc]
    """Keeps the features that a screen selects, so that screening can sit inside cross-validation.

    `covariates` are columns of X, by name or position. They are adjusted for, and always kept. The
    other parameters are those of `screen`. `y` is numeric, or holds classes, or is a structured array of
    event and time, as scikit-survival makes. Three or more classes must be text to count as groups.

    After `fit`, `scores_` holds each column's rho and `pvalues_` its p-value, or NaN if it was not ranked.
    With `composite-joint` it keeps the lead of each signal, and `signals_` is the screen's table of those.
    """

    __module__ = "cpcscreen"

    def __init__(
        self,
        method: str | None = None,
        *,
        covariates: Sequence[int | str] | None = None,
        tau: float | Sequence[float] = 0.5,
        iota: float | Sequence[float] = 0.5,
        ties: str = "split",
        missing: str = "pairwise",
        top: int | None = None,
        min_rho: float | None = None,
        false_positives: float | None = None,
        fdr: float | None = None,
    ) -> None:
        self.method = method
        self.covariates = covariates
        self.tau = tau
        self.iota = iota
        self.ties = ties
        self.missing = missing
        self.top = top
        self.min_rho = min_rho
        self.false_positives = false_positives
        self.fdr = fdr

    def fit(self, X: Any, y: Any, subject: Any = None) -> Self:
        """`subject` marks the rows that share one, as for `screen`."""
        y, about_y = _unpacked(y)
        X, y = validate_data(
            self, X, y, accept_sparse=["csc", "csr"], ensure_all_finite="allow-nan", ensure_min_samples=5
        )
        options = self.get_params()
        covariates = [self._position(column) for column in options.pop("covariates") or ()]
        options |= about_y | {"subject": None if subject is None else np.asarray(subject)}
        result = screen(X, y, [str(position) for position in covariates], **options)
        if METHODS[result.method].finds_signals:
            names = getattr(self, "feature_names_in_", np.arange(self.n_features_in_))
            self.signals_ = result.signals.assign(feature=lambda signals: names[signals["feature"].astype(int)])
        table = result.table.iloc[np.argsort(result.table["feature"].astype(int))]
        self.scores_, self.pvalues_ = table["rho"].to_numpy(), table["p_value"].to_numpy()
        self.support_: Bools = table["selected"].to_numpy(copy=True)
        self.support_[covariates] = True
        return self

    def _position(self, column: int | str) -> int:
        names = list(getattr(self, "feature_names_in_", ()))
        if column in names:
            return names.index(column)
        if isinstance(column, str) or not -self.n_features_in_ <= column < self.n_features_in_:
            raise InputError(f"The covariate {quoted(column)} is not a column of X.")
        return int(column % self.n_features_in_)

    def _get_support_mask(self) -> Bools:
        check_is_fitted(self)
        return self.support_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = tags.target_tags.required = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _unpacked(y: Any) -> tuple[Any, dict[str, Any]]:
    """The response, and the options that its form implies."""
    names = getattr(getattr(y, "dtype", None), "names", None)
    if names is None:
        return y, {}
    flags = [name for name in names if y.dtype[name].kind == "b"]
    if len(names) != 2 or len(flags) != 1:
        raise InputError("A structured `y` must have two fields: a boolean for the event, and the time.")
    return y[next(name for name in names if name not in flags)], {"event": y[flags[0]]}
