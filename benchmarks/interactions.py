"""The option `interaction`: how often it rejects where there are only main effects, and its power.

python -m benchmarks.interactions
"""

from itertools import product

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.auto_calibration import screened
from benchmarks.common import in_parallel, publish, table, verdict

N, RUNS, LEVEL = 120, 20, 0.001
# The kinds of the response and of the modifier, and whether the response and the modifier vary within subjects.
DESIGNS = {
    "Two groups by two": ("halves", "halves", None),
    "Two groups by two, both 1 to 3": ("quarter", "quarter", None),
    "Two groups by three": ("halves", "thirds", None),
    "A number by two groups": ("number", "halves", None),
    "A number by a number": ("number", "number", None),
    "Before and after, in two arms": ("halves", "halves", (True, False)),
    "Two groups by two, two samples a subject": ("halves", "halves", (False, False)),
    "A number that varies within subjects, by two groups": ("number", "halves", (True, False)),
}
NOISES = {"Normal": 1e6, "Heavy tails (t, 3 df)": 3, "Cauchy": 1}


def _variable(kind, rng, count):
    if kind == "number":
        return rng.normal(size=count)
    return (
        rng.permutation(
            np.arange(count) % 3 if kind == "thirds" else np.arange(count) % {"halves": 2}.get(kind, 4) == 0
        )
        * 1.0
    )


def drawn_sheet(design, rng):
    """`y` is the response, `by` the modifier, and `age` a covariate."""
    *kinds, varies = DESIGNS[design]
    columns = [
        _variable(kind, rng, N) if within else _variable(kind, rng, N // 2).repeat(2)
        for kind, within in zip(kinds, varies or (True, True), strict=True)
    ]
    if varies == (True, False) and kinds[0] == "halves":
        columns[0] = np.arange(N) % 2 * 1.0
    sheet = pd.DataFrame({"y": columns[0], "by": columns[1], "age": rng.normal(size=N // 2).repeat(2)})
    return sheet.assign(who=np.arange(N) // 2) if varies else sheet


def drawn_values(sheet, rng, count, freedom, strength=0.0, spread=1.0):
    """Every feature has main effects of two standard deviations of the noise."""
    y, by = ((sheet[name] - sheet[name].mean()).to_numpy()[:, None] for name in ("y", "by"))
    noise = rng.standard_t(freedom, (N, count)) * spread
    if "who" in sheet:
        noise = noise + rng.normal(size=(N // 2, count)).repeat(2, axis=0)
    return noise + 2 * (y + by + sheet[["age"]].to_numpy()) + strength * (y * by) / (y * by).std()


def our_p_values(values, sheet, method="composite"):
    options = {"subject": "who" if "who" in sheet else None, "categorical": ["by"] * (sheet["by"].nunique() == 3)}
    return screened(values, "y", "age", samples=sheet, interaction="by", method=method, **options)["p_value"]


def least_squares_p_values(values, sheet):
    """Within subjects if the response varies there, and otherwise on their means."""
    by = pd.get_dummies(sheet["by"], drop_first=True) if sheet["by"].nunique() == 3 else sheet[["by"]]
    by, y = by.to_numpy(float), sheet[["y"]].to_numpy()
    null, terms = np.hstack([np.ones_like(y), y, by, sheet[["age"]]]), y * by
    if "who" in sheet and (y[::2] != y[1::2]).any():
        null = np.hstack([null, pd.get_dummies(sheet["who"]).to_numpy(float)])
    elif "who" in sheet:
        values, null, terms = (values[::2] + values[1::2]) / 2, null[::2], terms[::2]
    full = np.hstack([null, terms])
    without, left = (((values - one @ np.linalg.pinv(one) @ values) ** 2).sum(axis=0) for one in (null, full))
    freedom = len(full) - np.linalg.matrix_rank(full)
    return stats.f.sf((without - left) / terms.shape[1] / (left / freedom), terms.shape[1], freedom)


def null_cell(design, noise):
    rng = np.random.default_rng(1)
    sheets = (drawn_sheet(design, rng) for _ in range(RUNS))
    rate = np.mean([our_p_values(drawn_values(one, rng, 10_000, NOISES[noise]), one) <= LEVEL for one in sheets])
    return f"{rate / LEVEL:.2f}{verdict(rate / LEVEL, most=1.5)}"


def power_cell(design, noise):
    rng, found = np.random.default_rng(2), []
    strength = {None: 0.33, (True, False): 0.35, (False, False): 0.6}[DESIGNS[design][2]]
    for _ in range(RUNS):
        sheet = drawn_sheet(design, rng)
        values = drawn_values(sheet, rng, 500, NOISES[noise], strength * (1 if noise == "Normal" else 1.3))
        found.append([np.mean(test(values, sheet) <= LEVEL) for test in (our_p_values, least_squares_p_values)])
    ours, theirs = np.mean(found, axis=0)
    return f"{ours:.2f} / {theirs:.2f}" + verdict(ours / theirs, least=0.8) * (noise == "Normal")


def spread_row(name, design):
    rng, rates = np.random.default_rng(3), []
    for _ in range(RUNS):
        sheet = drawn_sheet(design, rng)
        y, by = (sheet[[column]].to_numpy() > 0 for column in ("y", "by"))
        values = drawn_values(
            sheet, rng, 10_000, 1e6, spread=1 + 2 * (y & by if "one cell" in name else y if "response" in name else by)
        )
        rates.append([np.mean(test(values, sheet) <= LEVEL) for test in (our_p_values, least_squares_p_values)])
    return [name, *(f"{rate:.1f}" for rate in np.mean(rates, axis=0) / LEVEL)]


def drawn_counts(sheet, rng, count, means):
    """On a log scale. They follow only the response."""
    expected = np.where(sheet[["y"]] > 0, means[1], means[0]) * rng.gamma(2, 0.5, (N, count))
    return np.log2(1 + rng.poisson(expected))


def counts_row(*means):
    rng, rates = np.random.default_rng(4), []
    for _ in range(RUNS):
        values = drawn_counts(sheet := drawn_sheet("Two groups by two", rng), rng, 10_000, means)
        rates.append([np.mean(test(values, sheet) <= LEVEL) for test in (our_p_values, least_squares_p_values)])
    return ["Counts of {} and {}".format(*means), *(f"{rate:.1f}" for rate in np.mean(rates, axis=0) / LEVEL)]


if __name__ == "__main__":
    powered = list(NOISES)[:2]
    nulls, powers = (
        iter(in_parallel(cell, product(DESIGNS, of))) for cell, of in ((null_cell, NOISES), (power_cell, powered))
    )
    rows = [[design, *(next(nulls) for _ in NOISES), *(next(powers) for _ in powered)] for design in DESIGNS]
    publish("validation.md", "interaction", table(["Design", *NOISES, "Power, normal", "Power, heavy tails"], rows))
    cases = [
        ("Threefold, in one of the response's two equal groups", "Two groups by two"),
        ("Threefold, in the smaller group of the modifier, with groups of 1 to 3", "Two groups by two, both 1 to 3"),
        ("Threefold, in one cell of four equal ones", "Two groups by two"),
        ("Threefold, in one cell, the smallest, with groups of 1 to 3", "Two groups by two, both 1 to 3"),
    ]
    rows = [*in_parallel(spread_row, cases), *in_parallel(counts_row, [(0.3, 3), (0, 30)])]
    publish("validation.md", "interaction-spread", table(["Spread", "`composite`", "Least squares"], rows))
