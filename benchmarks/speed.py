"""Speed on one core, as ratios to peers in the same run.

python -m benchmarks.speed
"""

import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import zarr
from sklearn.feature_selection import f_regression
from threadpoolctl import threadpool_limits

import cpcscreen
from benchmarks.common import GRID, best_time, hardware, on_cores, publish, table, verdict
from benchmarks.null_designs import draw
from benchmarks.peers import PEERS, seconds_a_fit
from cpcscreen._arguments import prepare
from cpcscreen.engine.methods.joint import count_steps
from cpcscreen.engine.planning.options import Options
from cpcscreen.engine.running import Run
from cpcscreen.engine.screening.result_view import ResultView
from cpcscreen.engine.screening.screen import run_screen
from tests.shared_data import SHARED, STUDIES

PAGE = "performance.md"


def time_screen(*arguments, repeats=3, threads=1, **options):
    """The whole public call: reading, fits, p-values, ranking and intervals."""
    return best_time(partial(cpcscreen.screen, *arguments, threads=threads, **options), repeats)


def normal_study(n, q, p):
    rng = np.random.default_rng([n, q])
    return rng.normal(size=(n, p)), rng.normal(size=n), rng.normal(size=(n, q - 1))


def peer_row(work, ours, peers, least):
    ratio = min(peers.values()) / ours
    return [
        work,
        f"{1e6 * ours:,.1f}",
        *(f"{1e6 * seconds:,.0f}" for seconds in peers.values()),
        f"{ratio:.1f}{verdict(ratio, least=least)}",
    ]


def cpc_row(n, q, p):
    x, y, covariates = normal_study(n, q, p)
    count = 200_000 // n
    peers = seconds_a_fit([np.column_stack([np.ones(n), covariates])] * count, list(np.ascontiguousarray(x.T[:count])))
    return peer_row(
        f"CPC, n = {n:,}, q = {q}, p = {p:,}",
        time_screen(x, y, covariates, repeats=3 if n < 10_000 else 1)[0] / p,
        peers,
        15,
    )


def joint_rows(folder):
    """The peers get a sample of the same fits, from the first, middle and last step, and nothing else to do."""
    data, job = SHARED / "data/breast", STUDIES["breast"]
    cpcscreen.import_dataset(data / "expression.tsv.gz", folder / "breast.zarr", samples=data / "samples.tsv")
    dataset, options = prepare(Options, folder / "breast.zarr", **job, keywords={"method": "cpc-joint"})
    for _ in range(2):  # the first time compiles
        began, stages = time.perf_counter(), {}
        run = Run(
            threads=1, report=lambda progress, stages=stages: stages.setdefault(progress.stage, time.perf_counter())
        )
        result = cpcscreen.Result(ResultView(run_screen(dataset, options, run)))
        whole, steps = time.perf_counter() - began, stages["standard errors"] - stages["step 1 of 9"]
    matrix, sheet = (pd.read_csv(data / name, sep="\t", index_col=0) for name in ("expression.tsv.gz", "samples.tsv"))
    filled, sheet = matrix.T.fillna(matrix.median(axis=1)), sheet.loc[matrix.columns]
    ranked, n_passes = result.table.dropna(subset="rank"), count_steps(len(sheet)) + 1
    picks, peers = ranked["feature"][: n_passes - 1].tolist(), []
    rest = ranked[n_passes:].query("n == @sheet.shape[0]")
    sample = rest[rest["conditioned_on"].str.count(";") == rest["conditioned_on"].str.count(";").max()].sample(
        30, random_state=0
    )
    for step in (0, n_passes // 2, n_passes - 1):
        given = [picks[:step] + text.split(";")[len(picks) :] for text in sample["conditioned_on"]]
        designs = [np.column_stack([np.ones(len(sheet)), sheet[job["covariates"]], filled[names]]) for names in given]
        sides = [
            [filled[name].to_numpy(copy=True), sheet[job["response"]].to_numpy(float)] for name in sample["feature"]
        ]
        peers.append(
            seconds_a_fit([design for design in designs for _ in "xy"], [side for pair in sides for side in pair])
        )
    n_fits, means = 2 * n_passes * len(ranked), pd.DataFrame(peers).mean().to_dict()
    yield peer_row("Joint, Case 3, breast: the steps", steps / n_fits, means, 5)
    yield peer_row("The same with the search for confounders", whole / n_fits, means, 10)


def ratio_row(work, ours, other, most):
    return [work, f"{ours:.2f}", f"{other:.2f}", f"{ours / other:.2f}{verdict(ours / other, most=most)}"]


def cpc_ratio_rows():
    for n, q, p in ((120, 7, 100_000), (1000, 11, 25_000)):
        x, y, covariates = normal_study(n, q, p)
        plain = time_screen(x, y, covariates)[0]
        counts = np.ascontiguousarray(draw("counts", p, covariates.T, np.random.default_rng(0)).T)
        yield ratio_row(
            f"CPC on zero-inflated counts / on continuous data, n = {n:,}",
            time_screen(counts, y, covariates)[0],
            plain,
            2,
        )
        yield ratio_row(
            f"A grid of 3 levels / one level, n = {n:,}",
            time_screen(x, y, covariates, tau=GRID, iota=GRID)[0],
            plain,
            2.5,
        )
    responses = np.random.default_rng(0).normal(size=(n, 100))
    for name, rule in (("`fdr=0.05`", {"fdr": 0.05}), ("the default rule, with 14,400 intervals", {})):
        many, one = (time_screen(x, given, covariates, **rule)[0] for given in (responses, y))
        yield ratio_row(f"100 responses / one, CPC, n = {n:,}, p = {p:,}, {name}", many, one, 3)


def in_memory_row(cores):
    x, y, _ = normal_study(1000, 1, 100_000)
    x[:, 7] += y
    with on_cores(cores), threadpool_limits(cores):
        ours, result = time_screen(x, y, threads=cores, repeats=5)
        theirs, (scores, _) = best_time(lambda: f_regression(x, y), 5)
    assert result.selected[0] == str(scores.argmax())
    return ratio_row(
        f"CC in memory / `f_regression`, 1,000 x 100,000, {cores} core{'s' * (cores > 1)}", ours, theirs, 1
    )


def from_store_row(folder):
    rng, store = np.random.default_rng(0), folder / "noise.zarr"
    cpcscreen.import_dataset(rng.standard_normal((1000, 250_000), np.float32), store)
    array = zarr.open_array(store / "matrix")
    width = array.chunks[0]
    reading = best_time(lambda: [array[start : start + width].shape for start in range(0, array.shape[0], width)])[0]
    return ratio_row(
        "CC from the store / reading it, 1,000 x 250,000 float32",
        time_screen(store, rng.normal(size=1000))[0],
        reading,
        2.5,
    )


def main():
    with tempfile.TemporaryDirectory() as name, on_cores(1), threadpool_limits(1):
        rows = [
            cpc_row(120, 7, 100_000),
            cpc_row(1000, 11, 25_000),
            cpc_row(10_000, 11, 20_000),
            *joint_rows(Path(name)),
        ]
        header = ["Microseconds a fit", "Ours", *PEERS, "Fastest peer / ours"]
        publish(PAGE, "peers", f"Measured on {hardware()}.\n\n{table(header, rows)}")
        rows = [*cpc_ratio_rows(), from_store_row(Path(name))]
    rows += [in_memory_row(1), in_memory_row(2)]
    publish(PAGE, "ratios", table(["Work", "Seconds", "Against", "Ratio"], rows))


if __name__ == "__main__":
    main()
