"""method=auto and transform=counts where they could mislead: faulty counts, few samples and unequal spread.

python -m benchmarks.auto_calibration [faults] [doubling] [null] [spread] [coverage] [count_coverage]
"""

import sys
from itertools import product
from unittest import mock

import numpy as np

import cpcscreen
from benchmarks.common import in_parallel, publish, table, verdict
from benchmarks.count_faults import FAULTS, doubled, faulty_study, random_groups
from benchmarks.planting import planted_study
from benchmarks.studies import load
from cpcscreen.engine.kernels import composite_guards

PAGE = "validation.md"
RUNS = 20


def screened(values, response, covariates=None, **options):
    """The table, in the matrix's order."""
    found = cpcscreen.screen(values, response, covariates, **{"method": "auto", "fdr": 0.05, "threads": 1} | options)
    return found.table.set_index(found.table["feature"].astype(int)).sort_index()


def fault_row(name):
    cells = []
    for transform in ("logcpm", "counts"):
        studies = (faulty_study(*FAULTS[name], seed) for seed in range(RUNS))
        hits = [is_true[screened(x, y, transform=transform)["selected"]] for x, y, is_true in studies]
        false, true = np.mean([[(~one).sum(), one.sum()] for one in hits], axis=0)
        cells.append(f"{false:,.0f}" + f" of {false + true:,.0f}" * bool(true > 10))
    return [
        name,
        cells[0],
        cells[1] + (verdict(false / (false + true), most=0.1) if true > 10 else verdict(false, most=15)),
    ]


def faults():
    publish(PAGE, "count-faults", table(["False hits", "`logcpm`", "`counts`"], in_parallel(fault_row, zip(FAULTS))))


def doubling_row(data, n, low, high):
    effects = []
    for seed in range(RUNS // 2):
        counts, groups, is_true = faulty_study(data, doubled(0.05), seed, n)
        # By all samples, since choosing by one group would favour genes that are high in it by chance.
        means = counts.mean(axis=0) / 0.75
        effects += screened(counts, groups, transform="counts")["effect"][
            is_true & (low <= means) & (means < high)
        ].tolist()
    reads = f"{low} or more" if high == np.inf else f"{low} to {high}"
    margin = 0.25 if data == "pbmc_cells" else 0.15
    median = np.nanmedian(effects)
    return [f"{data}, {len(counts):,} samples", reads, f"{median:.2f}{verdict(abs(median - 1), most=margin)}"]


def doubling():
    cases = [("rnaseq_counts", n, *reads) for n in (6, None) for reads in ((20, 50), (50, np.inf))]
    cases += [("pbmc_cells", None, *reads) for reads in ((0, 0.5), (0.5, np.inf))]
    publish(PAGE, "doubling", table(["Data", "Mean reads", "Median `effect`"], in_parallel(doubling_row, cases)))


def null_cell(data, size):
    rates, rng, complete = [], np.random.default_rng(size), load(data)[0].dropna(axis=1).to_numpy()
    for _ in range(100):
        if data == "rnaseq_counts":
            values, is_case = random_groups(data, rng, 2 * size)
        else:
            values, is_case = (
                complete[rng.permutation(len(complete))[: 2 * size]],
                np.arange(2 * size) % 2,
            )
        values = values[:, rng.permutation(values.shape[1])[:2000]]
        found = screened(values, is_case * 1, transform="counts" if data == "rnaseq_counts" else "none")
        p_values = found["p_value"].dropna()
        rates.append([(p_values <= 0.05).mean() / 0.05, (p_values <= 0.001).mean() / 0.001, found["selected"].any()])
    return "{:.2f} / {:.2f}, {:.1%}".format(*np.mean(rates, axis=0))


def null():
    studies, sizes = ("leukemia", "mouse_liver", "rnaseq_counts"), (3, 5, 8, 10, 30)
    cells = iter(in_parallel(null_cell, product(studies, sizes)))
    rows = [[study, *(next(cells) for _ in sizes)] for study in studies]
    publish(PAGE, "auto-null", table(["Samples a group", *sizes], rows))


def spread_cells(is_guarded):
    guards = [one for one in composite_guards.GUARDS if is_guarded or one is not composite_guards._unequal_spread]
    cells, rng = [], np.random.default_rng(0)
    with mock.patch.object(composite_guards, "GUARDS", guards):
        for few, many in ((20, 80), (100, 400), (10, 110)):
            is_few = np.arange(few + many) < few
            values = rng.standard_normal((few + many, 200_000), np.float32) * (1 + is_few[:, None]).astype(np.float32)
            rate = (screened(values, is_few * 1)["p_value"] <= 0.001).mean() / 0.001
            cells.append(f"{rate:.1f}" + (verdict(rate, most=3) if is_guarded and few == 20 else ""))
        studies = [planted_study("leukemia, 8 against 120", "clean", seed) for seed in range(RUNS)]
        powers = [screened(x, sheet["y"], sheet[["dose"]])["selected"][is_true].mean() for x, sheet, is_true in studies]
    return ["With the correction" if is_guarded else "Without it", *cells, f"{np.mean(powers):.2f}"]


def spread():
    header = ["", "20 against 80", "100 against 400", "10 against 110", "Power at 8 against 120"]
    publish(PAGE, "spread", table(header, in_parallel(spread_cells, [(True,), (False,)])))


def coverage_cell(design, n, freedom):
    """Every feature has a true effect of 1, and follows a covariate."""
    rng, covered = np.random.default_rng([n, int(min(freedom, 99))]), []
    for _ in range(10):
        age, order, options = rng.normal(size=n), np.arange(n), {}
        noise = rng.standard_t(freedom, (n, 2000))
        response = {"One group in five": order % 5 == 0, "A number": rng.normal(size=n)}.get(design, order % 2) * 1.0
        if design == "A number":
            response = (response - response.mean()) / response.std(ddof=1)
        if design == "Pairs":
            noise, options = noise + rng.normal(size=(n // 2, 2000))[order // 2], {"subject": order // 2}
        found = screened(noise + (response + age)[:, None], response, age, **options)
        covered.append(((found["effect_low"] <= 1) & (found["effect_high"] >= 1)).mean())
    return f"{np.mean(covered):.1%}{verdict(abs(np.mean(covered) - 0.95), most=0.03)}"


def count_coverage_row(sizes):
    """Tumours of all subtypes, whose counts are far more skewed than those of one tissue."""
    rng, covered = np.random.default_rng(sizes), []
    for _ in range(100):
        counts = random_groups("breast_subtypes", rng, sum(sizes))[0]
        found = screened(counts, np.repeat([0, 1], sizes), transform="counts").dropna(subset="effect_low")
        covered.append(((found["effect_low"] <= 0) & (found["effect_high"] >= 0)).mean())
    return ["{} against {}".format(*sizes), f"{np.mean(covered):.1%}{verdict(abs(np.mean(covered) - 0.95), most=0.03)}"]


def count_coverage():
    rows = in_parallel(count_coverage_row, zip([(3, 3), (10, 10), (30, 30), (10, 100)]))
    publish(PAGE, "count-coverage", table(["Groups", "Intervals that hold 0"], rows))


def coverage():
    designs = [(name, n) for name in ("Two groups", "A number", "Pairs") for n in (8, 40, 200)]
    designs += [("One group in five", 50)]
    cells = iter(in_parallel(coverage_cell, [(*design, freedom) for design in designs for freedom in (1e6, 3)]))
    rows = [[*design, next(cells), next(cells)] for design in designs]
    publish(PAGE, "effect-coverage", table(["Response", "Samples", "Normal noise", "Heavy tails (t, 3 df)"], rows))


if __name__ == "__main__":
    for part in (coverage, count_coverage, spread, doubling, faults, null):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
