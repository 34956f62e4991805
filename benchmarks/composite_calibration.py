"""The composite method's error rates with no true signal, and its power on simulated data.

python -m benchmarks.composite_calibration [null] [far] [shuffled] [power]
"""

import sys
from dataclasses import replace

import numpy as np
from scipy import stats

import cpcscreen
from benchmarks.common import in_parallel, publish, publish_data, table
from benchmarks.composite_designs import DESIGNS, middle_size, rejection_rates, sizes_of
from benchmarks.null_designs import ALPHAS, as_multiples, count_rejections
from benchmarks.studies import ANALYSES, load
from cpcscreen._arguments import prepare
from cpcscreen.engine.kernels.composite import correlate
from cpcscreen.engine.kernels.deciles import Adjustment
from cpcscreen.engine.kernels.numerics.splines import spline_columns
from cpcscreen.engine.kernels.responses.curves import find_curves
from cpcscreen.engine.planning.options import Options
from cpcscreen.engine.planning.plan import make_plan
from cpcscreen.storage.dataset import read_whole

PAGE = "validation.md"
LOWEST, HIGHEST = np.array([0.7, 0, 0]), np.array([1.2, 1.5, 2])
FAR_DESIGNS = [
    "A number: normal noise",
    "Two groups: normal features",
    "Four groups: normal features",
    "A time: normal features",
    "50 pairs",
]
NOISES = {
    "Normal": (lambda rng, shape: rng.normal(size=shape), 0.2),
    "t with 3 degrees of freedom": (lambda rng, shape: rng.standard_t(3, shape), 0.2),
    "Log-normal": (lambda rng, shape: rng.lognormal(size=shape), 0.2),
    "Log-normal, with twice the signal": (lambda rng, shape: rng.lognormal(size=shape), 0.4),
}


def cell(rates):
    return " / ".join(f"{rate:.2f}" for rate in rates)


def null_rates(name, n):
    return rejection_rates(name, n, ALPHAS, studies=16, n_responses=25, n_features=1000)


def shuffled_proteins(missing):
    """Each protein's observed values are shuffled by themselves, 200 times, so its gaps stay where they are."""
    (matrix, sheet), options = load("csf_proteins"), ANALYSES["csf_proteins, AD"][1]
    values, rng = np.repeat(matrix.to_numpy().T, 200, axis=0), np.random.default_rng(0)
    if missing == "lowest":
        values = rng.permuted(values, axis=1)
    else:
        present = ~np.isnan(values)
        shuffled = np.take_along_axis(values, np.argsort(np.where(present, rng.random(values.shape), 2)), axis=1)
        values[present] = shuffled[~np.isnan(shuffled)]
    given = sheet[options["response"]].to_numpy(), sheet[options["covariates"]].reset_index(drop=True)
    result = cpcscreen.screen(values.T, *given, method="composite", missing=missing, threads=1)
    return as_multiples(count_rejections(result.table["p_value"].to_numpy()))


def null():
    cases = [(name, n) for name in DESIGNS for n in sizes_of(name)]
    found = dict(zip(cases, in_parallel(null_rates, cases), strict=True))
    for missing, rates in zip(both := ("pairwise", "lowest"), in_parallel(shuffled_proteins, zip(both)), strict=True):
        found[f"csf_proteins shuffled: missing={missing}", 197] = rates
    rows = [[*case, *(f"{rate:.2f}" for rate in rates)] for case, rates in found.items()]
    publish_data("composite-null.tsv", ["design", "n", *ALPHAS], rows)
    kinds, misses = {}, []
    for (name, n), rates in found.items():
        kinds.setdefault(name.split(":")[0] if ":" in name else "Subjects", []).append(rates)
        misses += [[name, n, cell(rates)]] * bool(((rates.round(2) < LOWEST) | (rates.round(2) > HIGHEST)).any())
    rows = [
        [kind, len(rates), cell(np.median(rates, axis=0)), cell(np.max(rates, axis=0))] for kind, rates in kinds.items()
    ]
    publish(PAGE, "composite-null", table(["Response", "Cells", "Median", "Largest"], rows))
    publish(PAGE, "composite-misses", table(["Design", "n", "Rates"], misses))


def far_row(name):
    n = middle_size(name)
    return [
        name,
        n,
        cell(rejection_rates(name, n, np.array([1e-5, 1e-6]), studies=20, n_responses=100, n_features=5000)),
    ]


def far():
    publish(PAGE, "composite-far", table(["Design", "n", "0.00001 / 0.000001"], in_parallel(far_row, zip(FAR_DESIGNS))))


def shuffled_labels_row(name, runs):
    """The share of runs that select anything. The labels are shuffled within subjects where there are any."""
    study, options = ANALYSES[name]
    (matrix, sheet), rng = load(study), np.random.default_rng(0)
    keywords = {key: value for key, value in options.items() if key not in ("response", "covariates")}
    keywords |= {"samples": sheet, "method": "composite"}
    dataset, job = prepare(Options, matrix, options["response"], options.get("covariates"), keywords)
    plan = make_plan(dataset, job)
    cohort, responses = plan.cohorts[0], []
    model, values = cohort.composite_model, cohort.preparation.apply(read_whole(dataset.matrix))[0]
    response, adjustment = model.responses[0], Adjustment(model.covariates)
    strata = np.zeros(cohort.n) if response.subjects is None else response.subjects
    for _ in range(runs):
        order = np.empty(cohort.n, int)
        order[np.argsort(strata, kind="stable")] = np.lexsort([rng.random(cohort.n), strata])
        shuffled = response._replace(outcome=response.outcome[:, order])
        pieces = find_curves(shuffled, adjustment, model.measurements)[0]
        responses.append(shuffled._replace(curves=spline_columns(model.measurements, pieces)))
    values = np.delete(values, plan.in_use[0], axis=0)
    p_values = np.exp(correlate(values, replace(model, responses=responses), effects=False)["log_p"])
    selects = [stats.false_discovery_control(row[~np.isnan(row)]).min() <= 0.05 for row in p_values]
    return [name, runs, f"{np.mean(selects):.1%}"]


def shuffled():
    # Most of these features have gaps of their own, so each run fits the response some thousand times.
    runs = {"breast, ERp": 100, "csf_proteins, AD": 100}
    rows = in_parallel(shuffled_labels_row, [(name, runs.get(name, 400)) for name in ANALYSES])
    publish(PAGE, "composite-shuffled", table(["Analysis", "Runs", "Runs that select anything"], rows))


def powers(noise, methods=("sis", "cpc", "composite"), studies=200):
    """At p <= 0.0001, with 400 samples and five covariates that act on both sides."""
    (draw, slope), rng, found = NOISES[noise], np.random.default_rng(0), []
    for _ in range(studies):
        covariates, cause = rng.normal(size=(400, 5)), rng.normal(size=400)
        shared = covariates.sum(axis=1)
        values = (shared + slope * cause)[:, None] + draw(rng, (400, 100))
        tables = [
            cpcscreen.screen(values, shared + cause, covariates, method=one, top=1, threads=1).table for one in methods
        ]
        found.append([(one["p_value"] <= 1e-4).mean() for one in tables])
    return np.mean(found, axis=0)


def power():
    found = zip(NOISES, in_parallel(powers, zip(NOISES)), strict=True)
    rows = [[noise, *(f"{share:.2f}" for share in row), f"{row[2] / row[0]:.2f}"] for noise, row in found]
    publish(PAGE, "composite-power", table(["Noise", "Pearson", "`cpc`", "`composite`", "Over Pearson"], rows))


if __name__ == "__main__":
    for part in (power, null, shuffled, far):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
