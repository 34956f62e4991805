"""The composite method's speed, as ratios to other tools in the same run. Needs R with limma, DESeq2 and survival.

python -m benchmarks.composite_speed
"""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from pyqreg.c.fit_coefs import fit_coefs
from threadpoolctl import threadpool_limits

from benchmarks.common import best_time, hardware, on_cores, publish, table, verdict
from benchmarks.speed import PAGE, normal_study, time_screen
from cpcscreen.engine.kernels.codes import DECILES

N_GENES, N_SAMPLES, N_PLANTED = 20_000, 500, 20


def row(work, ours, theirs, least=None, most=None):
    """The target is to be at `least` so many times as fast, or to take at `most` so many times as long."""
    ratio, words = (theirs / ours, "as fast") if least else (ours / theirs, "as long")
    target = verdict(ratio, least=least) if least else verdict(ratio, most=most)
    return [work, f"{ours:,.2f}", f"{theirs:,.2f}", f"{ratio:.1f} times {words}{target}"]


def against_nine_fits(n, q, p, least):
    x, y, covariates = normal_study(n, q, p)
    design, some = np.asfortranarray(np.column_stack([np.ones(n), covariates])), x.T[: 60_000 // n].copy()
    theirs = best_time(lambda: [fit_coefs(design, one, level, 1e-6) for one in some for level in DECILES])[0]
    ours = time_screen(x, y, covariates, method="composite")[0]
    return row(f"Nine pyqreg2 fits a feature, n = {n:,}, q = {q}, p = {p:,}", ours, theirs * p / len(some), least)


def against_ourselves():
    x, y, covariates = normal_study(1000, 11, 25_000)
    ours, other = (time_screen(x, y, method=method)[0] for method in ("composite", "cc"))
    yield row("`cc`, without covariates, n = 1,000, p = 25,000", ours, other, most=2)
    x, responses = x[:, :5000], np.random.default_rng(0).normal(size=(1000, 100))
    many, one = (time_screen(x, given, covariates, method="composite", repeats=1)[0] for given in (responses, y))
    yield row("100 responses against one, n = 1,000, q = 11, p = 5,000", many, one, most=1.5)


def draw_counts():
    """Negative binomial, with means from a few reads to thousands. The first genes go with group and survival."""
    rng = np.random.default_rng(0)
    sheet = pd.DataFrame(rng.normal(size=(N_SAMPLES, 5))).add_prefix("z").assign(group=np.arange(N_SAMPLES) % 2)
    lives, limits = rng.exponential(np.exp(-1.5 * sheet["group"])), rng.exponential(2, N_SAMPLES)
    log_means = rng.normal(4, 2, N_GENES).clip(0) + rng.normal(0, 0.3, (N_SAMPLES, 1))
    log_means += sheet.to_numpy()[:, :5] @ rng.normal(0, 0.1, (5, N_GENES))
    log_means[:, :N_PLANTED] += 1.5 * sheet[["group"]].to_numpy()
    counts = rng.poisson(np.exp(log_means) * rng.gamma(5, 0.2, log_means.shape)).astype(np.int32)
    return counts, sheet.assign(time=np.minimum(lives, limits), died=(lives <= limits) * 1)


def seconds_in_r(folder, tool, n_genes):
    """For all genes, from the time for the first ones."""
    subprocess.run(["Rscript", Path(__file__).with_suffix(".R"), folder, tool, str(n_genes)], check=True)
    seconds, *p_values = np.fromfile(folder / "answer")
    assert np.median(p_values[:N_PLANTED]) < 1e-6 < np.nanmedian(p_values), f"{tool} missed the planted genes"
    return seconds * N_GENES / n_genes


def against_r(folder):
    counts, sheet = draw_counts()
    counts.T.tofile(folder / "counts")
    sheet.to_csv(folder / "sheet.csv", index=False)

    def ours(response, **options):
        options |= {"method": "auto", "transform": "counts", "fdr": 0.05, "threads": 2}
        seconds, result = time_screen(counts, sheet[response], sheet.filter(like="z"), **options)
        assert set(map(str, range(N_PLANTED))) <= set(result.selected)
        return seconds

    with threadpool_limits(1):
        groups, survival = ours("group"), ours("time", event=sheet["died"])
    work = "two groups, 20,000 x 500 counts, five covariates, two cores"
    yield row(f"limma's `voom`, `lmFit` and `eBayes`: {work}", groups, seconds_in_r(folder, "limma", N_GENES), 5)
    yield row("DESeq2 on the same, timed on 1,000 genes", groups, seconds_in_r(folder, "DESeq2", 1000), 30)
    yield row("A loop of `coxph`, timed on 1,000 genes", survival, seconds_in_r(folder, "survival", 1000), 50)


def main():
    with on_cores(1), threadpool_limits(1):
        rows = [against_nine_fits(120, 7, 100_000, 35), against_nine_fits(1000, 11, 25_000, 60), *against_ourselves()]
    with tempfile.TemporaryDirectory() as folder, on_cores(2):
        rows += against_r(Path(folder))
    publish(PAGE, "composite", table([f"Against, on {hardware()}", "Our seconds", "Theirs", "Ratio"], rows))


if __name__ == "__main__":
    main()
