"""CC and CPC: error rates with no signal and with planted signals, and the coverage of intervals.

python -m benchmarks.calibration
"""

import numpy as np
import pandas as pd
from scipy import stats

import cpcscreen
from benchmarks.common import GRID, in_parallel, model, publish, publish_data, table
from benchmarks.null_designs import ALPHAS, as_multiples, count_rejections, covariates_for, rejection_rates
from cpcscreen.engine.kernels.correlation import correlate
from cpcscreen.engine.kernels.influence import standard_errors
from tests.shared_data import SHARED, STUDIES

PAGE = "validation.md"
LEVELS = {"0.1": 0.1, "0.25": 0.25, "0.5": 0.5, "grid": GRID}
FALSE_POSITIVES = 5


def cell(rates, level):
    """Marks a rate over its bound with ! and one under the lower bound with ~."""
    marks = ["!" if rate > bound else "" for rate, bound in zip(rates, (1.3, 1.5, 2), strict=True)]
    marks[0] += "~" if rates[0] < 0.5 and level != "0.1" else ""
    return " / ".join(f"{rate:.2f}{mark}" for rate, mark in zip(rates, marks, strict=True))


def simulated_rows(n, q, feature, responses):
    # The largest design costs milliseconds a fit.
    size = (1, 250, 1000) if q > 100 else (4, 100, 2000)
    rates = {name: rejection_rates(n, q, feature, responses, levels, *size) for name, levels in LEVELS.items()}
    return [
        [n, q, feature, response, *(cell(rates[name][k], name) for name in LEVELS)]
        for k, response in enumerate(responses)
    ]


def real_row(name, adjusted):
    """Each feature's observed values are shuffled by themselves, so its gaps stay where they are."""
    matrix, sheet = (
        pd.read_csv(SHARED / "data" / name / file, sep="\t", index_col=0, dtype={"sample_id": str})
        for file in ("expression.tsv.gz", "samples.tsv")
    )
    response, covariates = STUDIES[name]["response"], STUDIES[name]["covariates"] if adjusted else []
    if response not in sheet:
        sheet[response] = matrix.loc[response]
    values, rng = matrix[matrix.nunique(axis=1) > 1].to_numpy(float), np.random.default_rng(0)
    counts, present = np.zeros((len(LEVELS), 1 + len(ALPHAS)), int), ~np.isnan(values)
    while counts[0, 0] < 300_000:
        shuffled = np.take_along_axis(
            values, np.argsort(np.where(present, rng.random(values.shape), 2), axis=1), axis=1
        )
        values[present] = shuffled[~np.isnan(shuffled)]
        data = pd.DataFrame(values.T, matrix.columns)
        for row, levels in zip(counts, LEVELS.values(), strict=True):
            result = cpcscreen.screen(
                data, response, covariates, samples=sheet, tau=levels, iota=levels, top=1, threads=1
            )
            row += count_rejections(result.table["p_value"].to_numpy())
    return [
        name,
        "cpc" if adjusted else "cc",
        *(cell(rates, level) for rates, level in zip(as_multiples(counts), LEVELS, strict=True)),
    ]


def curved_rows():
    """A covariate multiplies the counts on both sides."""
    remedies = {"none": {}, "`transform=log1p`": {"transform": "log1p"}, "`smooth`": {"smooth": "dose"}}
    remedies["both"] = {"transform": "log1p", "smooth": "dose"}
    counts = np.zeros((len(remedies), 1 + len(ALPHAS)), int)
    for seed in range(10):
        rng = np.random.default_rng(seed)
        dose = pd.Series(rng.normal(size=200), name="dose")
        means = rng.lognormal(2, 0.5, 2040) * np.exp(dose.to_numpy())[:, None] * rng.gamma(10, 0.1, (200, 2040))
        for row, options in zip(counts, remedies.values(), strict=True):
            result = cpcscreen.screen(rng.poisson(means), [str(j) for j in range(40)], dose, top=1, **options)
            row += count_rejections(result.table["p_value"].to_numpy())
    return [[name, cell(rates, "0.5")] for name, rates in zip(remedies, as_multiples(counts), strict=True)]


def planted_signals(n, q, runs=200):
    """100 of 2,000 features matter. The mean false discovery proportion, false positives and power."""
    rng, found = np.random.default_rng([n, q]), []
    for _ in range(runs):
        covariates, cause = covariates_for(n, q, rng), rng.normal(size=n)
        shared = covariates.sum(axis=0)
        values = (
            rng.standard_t(3, (n, 2000)) + shared[:, None] + np.outer(cause, np.arange(2000) < 100) * 9 / np.sqrt(n)
        )
        result = cpcscreen.screen(values, cause + shared, covariates.T if q > 1 else None, fdr=0.1, threads=1)
        is_false = np.array(result.selected, int) >= 100
        by_count = np.array(result.select(false_positives=FALSE_POSITIVES).selected, int) >= 100
        found.append([is_false.sum() / max(len(is_false), 1), by_count.sum(), (~is_false).sum() / 100])
    return np.mean(found, axis=0)


def coverage(q, correlation, level, runs=5000):
    """With normal errors the true rho is known."""
    rng, n, covered = np.random.default_rng([q, int(100 * correlation), int(100 * level)]), 200, 0
    law = stats.multivariate_normal(cov=[[1, correlation], [correlation, 1]], seed=rng)
    truth = (law.cdf([stats.norm.ppf(level)] * 2) - level**2) / (level * (1 - level))
    for _ in range(runs):
        covariates = rng.normal(size=(q - 1, n))
        y, x = np.ascontiguousarray(law.rvs(n).T) + covariates.sum(axis=0)
        fitted = model(y, covariates, level)
        se = standard_errors(x[None], fitted, np.ones((1, 1), bool)).item()
        covered += abs(correlate(x[None], fitted)["rho"].item() - truth) <= 1.959964 * se
    return covered / runs


def null_tables():
    cases = []
    for n in (1000, 120, 60):
        for q in (n // 6, 7, 1):
            cases += [(n, q, feature, ["normal", "tied", "two-valued"]) for feature in ("normal", "Cauchy", "counts")]
            cases += [(n, q, kind, [kind]) for kind in ("spread", "off") if q > 1]
    rows = sorted((row for rows in in_parallel(simulated_rows, cases) for row in rows), key=lambda row: row[:2])
    publish_data("cpc-null.tsv", ["n", "q", "Features", "Response", *LEVELS], rows)
    real = [
        (name, adjusted)
        for name, job in STUDIES.items()
        for adjusted in (False, True)
        if job["covariates"] or not adjusted
    ]
    publish(PAGE, "real", table(["Data", "Method", *LEVELS], in_parallel(real_row, real)))


def other_tables():
    publish(PAGE, "curved", table(["Remedy", "Level 0.5"], curved_rows()))
    designs = [(n, q) for n in (120, 1000) for q in (1, 7)]
    rows = [
        [*design, *(f"{value:.3f}" for value in found)]
        for design, found in zip(designs, in_parallel(planted_signals, designs), strict=True)
    ]
    header = [
        "n",
        "q",
        "False discovery proportion at `fdr=0.1`",
        f"False positives at `false_positives={FALSE_POSITIVES}`",
        "Power at `fdr=0.1`",
    ]
    publish(PAGE, "planted", table(header, rows))
    settings = [(correlation, level) for level in (0.25, 0.5) for correlation in (0, 0.5, 0.8)]
    shares = np.reshape(in_parallel(coverage, [(q, *setting) for q in (1, 5, 10) for setting in settings]), (3, -1))
    header = ["q", *(f"r {correlation}, level {level}" for correlation, level in settings)]
    publish(
        PAGE,
        "coverage",
        table(
            header,
            [[q, *(f"{share:.3f}" for share in row)] for q, row in zip((1, 5, 10), shares, strict=True)],
        ),
    )


if __name__ == "__main__":
    null_tables()
    other_tables()
