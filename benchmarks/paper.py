"""The paper's Examples 3, 4 and 5, at n = 200 and p = 1,000: its figures beside ours.

python -m benchmarks.paper [--runs 200] [--joint-runs 50]
"""

import argparse
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.common import GRID, example, in_parallel, publish, publish_data, table
from cpcscreen._arguments import prepare
from cpcscreen.engine.methods import joint
from cpcscreen.engine.planning.options import Options
from cpcscreen.engine.running import Run
from cpcscreen.engine.screening.blocks import set_aside
from cpcscreen.engine.screening.screen import ranked_responses
from cpcscreen.engine.screening.stages import stages_for

SELECTED = int(200 / np.log(200))
# The feature that marginal methods miss.
HIDDEN = {4: 3, 5: 2}
HEADER = ["Example", "Model", "rho", "Error", "Method", "Level"]
HEADER += ["Paper", "Ours, its conventions", "Ours, defaults, shuffled"]
# The rows that the page shows.
SHOWN = {
    ("3", "b1", "0.4"): ("sis", "kendall", "cc"),
    ("4", "d1", "0.5"): ("sis", "cc", "qpc-joint", "cpc-joint"),
    ("5", "", "0.5"): ("sis", "qpc", "cpc"),
}


class AllPickedError(Exception):
    """Later steps of a joint screen cannot move the features that matter, and would double the time."""


def ranks_of_active(case, method, level, ties="split", drawn=None):
    """The places of the features that matter. Ties go to the earlier column."""
    x, y, covariates, active = drawn or example(**case)
    options = {"method": method, "ties": ties}
    options |= {"tau": level} if level else {}
    options |= {"iota": level} if method in ("cc", "cpc", "cpc-joint") else {}
    dataset, job = prepare(Options, x.T, y, covariates.T if method in ("cpc", "qpc") else None, options)

    def watch(statistics, picks):
        if set(active) <= set(picks):
            raise AllPickedError(np.array([picks.index(feature) + 1 for feature in active]))
        set_aside(statistics, picks)

    try:
        with mock.patch.object(joint, "set_aside", watch):
            stages = stages_for(dataset, job, Run(threads=1, block_size=len(x)))
            (ranking,) = ranked_responses(stages, job, stages.prepare(), finishes=False)
    except AllPickedError as picked:
        return picked.args[0]
    return np.argsort(ranking["row"])[active] + 1


def run_case(case, methods, runs, joint_runs):
    """For each method and level: the ranks under the paper's conventions, and under our defaults when shuffled."""
    ranks = {(method, level, shuffle): [] for method, level in methods for shuffle in (False, True)}
    for seed in range(runs):
        for shuffle in (False, True):
            drawn = example(**case, seed=seed, shuffle=shuffle)
            for method, level in methods:
                is_wanted = level in ("", "0.5", "grid") or method in ("cc", "cpc") if shuffle else level != "grid"
                if is_wanted and (seed < joint_runs or "joint" not in method):
                    levels, ties = (
                        GRID if level == "grid" else level and float(level),
                        "split" if shuffle else "above",
                    )
                    ranks[method, level, shuffle].append(ranks_of_active(case, method, levels, ties, drawn))
    return {key: np.array(found) for key, found in ranks.items()}


def differs(sizes, published):
    """Whether the paper's median lies outside a 99.7% interval for ours, allowing for its own 200 runs."""
    spread = 3 * np.sqrt(0.25 / len(sizes) + 0.25 / 200)
    low, high = np.quantile(sizes, [0.5 - spread, 0.5 + spread])
    return not low - 0.5 <= published <= high + 0.5


def summary(ranks, number, published=None):
    if not len(ranks):
        return ""
    sizes = ranks.max(axis=1)
    extra = f"{np.mean(sizes <= SELECTED):.2f}" if number == 3 else f"{np.median(ranks[:, HIDDEN[number]]):g}"
    mark = " !" if published is not None and differs(sizes, published) else ""
    return f"{np.median(sizes):g} ({stats.iqr(sizes) / 1.34:.0f}), {extra}{mark}"


def rows_for(case, published, ranks):
    rows, theirs = [], published.set_index(["method", "level"])
    for method, level, shuffle in ranks:
        if not shuffle:
            row = theirs.loc[method, level] if level != "grid" else None
            paper = "" if row is None else f"{row['size']} ({row['rsd']}), {row['kept'] or row['hidden_rank']}"
            same = summary(ranks[method, level, False], case["example"], None if row is None else int(row["size"]))
            rows.append(
                [
                    *(str(value or "") for value in case.values()),
                    method,
                    level,
                    paper,
                    same,
                    summary(ranks[method, level, True], case["example"]),
                ]
            )
    return rows


def publish_rows(rows):
    publish_data("paper-screening.tsv", HEADER, rows)
    shown = [
        [f"{example} {model}".strip(), f"{method} {level}".strip(), *cells]
        for example, model, rho, error, method, level, *cells in rows
        if error == "normal" and level in ("", "0.5", "grid") and method in SHOWN.get((example, model, rho), ())
    ]
    publish("paper.md", "screening", table(["Example", "Method, level", *HEADER[-3:]], shown))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--joint-runs", type=int, default=50)
    arguments = parser.parse_args()
    published = pd.read_csv(
        Path(__file__).with_name("published_screening.tsv"), sep="\t", dtype=str, keep_default_na=False
    )
    cases, work = [], []
    for (number, model, rho, error), rows in published.groupby(["example", "model", "rho", "error"], sort=False):
        case = {"example": int(number), "model": model or None, "rho": float(rho), "error": error}
        methods = [
            *zip(rows["method"], rows["level"], strict=True),
            ({"3": "cc", "4": "cpc-joint", "5": "cpc"}[number], "grid"),
        ]
        cases.append((case, rows))
        work.append((case, methods, arguments.runs, arguments.joint_runs))
    found = zip(cases, in_parallel(run_case, work), strict=True)
    publish_rows([row for (case, rows), ranks in found for row in rows_for(case, rows, ranks)])


if __name__ == "__main__":
    main()
