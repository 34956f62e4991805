"""The figures of one feature: its values against the response, and its profile."""

from dataclasses import replace
from typing import Any

import numpy as np

from cpcscreen.engine.analyses.feature_values import RankingSource
from cpcscreen.engine.analyses.profile import Profile, profile_feature
from cpcscreen.engine.figures.feature_by_kind import FIGURES, Points
from cpcscreen.engine.figures.request import Asked, Drawn
from cpcscreen.engine.figures.style import (
    BLUE,
    as_drawn,
    diverging,
    tidy,
)
from cpcscreen.engine.planning.options import ProfileOptions
from cpcscreen.engine.planning.responses import Response
from cpcscreen.storage.arrays import Ints
from cpcscreen.storage.errors import InputError, examples, quoted

_UNITS = {
    "none": "",
    "log1p": ", log(1 + value)",
    "logcpm": ", log\N{SUBSCRIPT TWO}(1 + CPM)",
    "counts": ", log\N{SUBSCRIPT TWO}(1 + normalised count)",
    "log2": ", log\N{SUBSCRIPT TWO}",
}


def draw_feature(axes: Any, asked: Asked) -> Drawn:
    results, position = asked.results, asked.response
    screened, place = RankingSource.of(results, position), results.place_of(position, asked.feature or "")
    (values,), (name,) = screened.values(np.array([place])), results.labels_at(position, np.array([place]), asked.label)
    if not len(known := np.flatnonzero(np.isfinite(values))):
        raise InputError(f"{quoted(name)} has no finite values to plot.")
    interaction = screened.response.interaction
    covariates = interaction.covariates if interaction else screened.covariates(place)
    shown = [interaction.main, interaction.modifier] if interaction else [screened.response]
    points = Points(
        as_drawn(name),
        as_drawn(name) + _UNITS[results.options.transform],
        values[known],
        covariates[: None if asked.is_adjusted else 0, known],
        *(_on_samples(one, known) for one in shown),
    )
    caption = FIGURES[screened.response.kind.figure](axes, points)
    row = results.frame(position, slice(place, place + 1)).iloc[0]
    title = as_drawn(name) if name == row["feature"] else f"{as_drawn(name)} ({as_drawn(row['feature'], 20)})"
    test = "" if np.isnan(row["q_value"]) else f"   q = {row['q_value']:.2g}" if row["q_value"] else "   q < 1e-300"
    axes.set_title(title + test, loc="left", size="medium")
    left_out = (
        f" {len(values) - len(known):,} without a finite value are not shown." if len(known) < len(values) else ""
    )
    return Drawn(f"{caption} {len(known):,} samples.{left_out}{_adjustment(screened, place, asked.is_adjusted)}")


def _on_samples(response: Response, samples: Ints) -> Response:
    phenotype = response.phenotype
    if response.groups:  # the paper's methods leave two numbers as they are
        phenotype = phenotype._replace(
            outcome=np.unique(response.values, return_inverse=True)[1][None].astype(np.float64)
        )
    return replace(response, phenotype=phenotype.on(samples))


def _adjustment(screened: RankingSource, place: int, is_adjusted: bool) -> str:
    results, rows = screened.results, screened.conditioning(place)
    genes = [f"the genes {examples(results.data.feature_ids[rows].tolist(), 30)}"] if len(rows) else []
    if not (names := ", ".join([*results.options.covariates, *genes])):
        return ""
    return (
        f" Adjusted for {names}, as the table is."
        if is_adjusted
        else f" Not adjusted. The table and q are adjusted for {names}."
    )


def draw_levels(axes: Any, asked: Asked) -> Drawn:
    results = asked.results
    if results.is_conditioned:
        raise InputError("A profile over levels is not adjusted for the other features, as a joint method is.")
    options = ProfileOptions.parse(results.options_for([asked.response]).for_close_look())
    (feature,) = results.ids_at(asked.response, np.array([results.place_of(asked.response, asked.feature or "")]))
    _draw_grid(axes, profile_feature(RankingSource.of(results, asked.response).dataset, options, feature))
    return Drawn("The copula correlation at each pair of levels. It shows dependence that sits in one tail.")


def draw_profile(figure: Any, profile: Profile) -> None:
    scatter, heat = figure.subplots(1, 2)
    column, note = ("_residual", ", adjusted") if "value_residual" in profile.points else ("", "")
    scatter.scatter(
        profile.points[f"value{column}"], profile.points[f"response{column}"], s=14, color=BLUE, linewidths=0
    )
    tidy(scatter, xlabel=as_drawn(profile.feature) + note, ylabel=as_drawn(profile.response) + note)
    _draw_grid(heat, profile)


def _draw_grid(axes: Any, profile: Profile) -> None:
    rho = profile.grid.pivot(index="tau", columns="iota", values="rho")
    axes.figure.colorbar(axes.imshow(rho, diverging(), vmin=-1, vmax=1, origin="lower"), ax=axes, label="rho")
    for (row, place), value in np.ndenumerate(rho.to_numpy()):
        axes.text(place, row, "" if np.isnan(value) else f"{value:.2f}", ha="center", va="center", size="small")
    axes.set_xticks(range(len(rho)), rho.columns)
    axes.set_yticks(range(len(rho)), rho.index)
    axes.set(xlabel="Feature's level (iota)", ylabel="Response's level (tau)")
