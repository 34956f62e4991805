"""The paper's Tables 1 and 2: size and power of the test that two features are equally strong.

python -m benchmarks.comparisons
"""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import example, in_parallel, model, publish, publish_data, table
from cpcscreen.engine.kernels.correlation import correlate
from cpcscreen.engine.kernels.influence import influence_values, standard_error

SHIFTS = (0, 1, 2, 4)


def rejection_rate(case, levels, runs):
    rejections = np.zeros(len(levels))
    for seed in range(runs):
        x, y, covariates, _ = example(**case, p=2, seed=seed)
        for k, level in enumerate(levels):
            fitted = model(y, covariates, level)
            rho, xi = correlate(x, fitted)["rho"][0], influence_values(x, fitted)
            rejections[k] += abs(rho[0] - rho[1]) > 1.959964 * standard_error(xi[0] - xi[1])
    return rejections / runs


def rows_for(case, published):
    levels = published["level"].tolist()
    ours = np.transpose([rejection_rate(case | {"c0": c0}, levels, 1000 if c0 else 5000) for c0 in SHIFTS])
    rows = []
    for level, theirs, found in zip(levels, published[[f"c0={c0}" for c0 in SHIFTS]].to_numpy(), ours, strict=True):
        cells = [f"{theirs[0]:.3f} / {found[0]:.3f}" + ("" if 0.035 <= found[0] <= 0.07 else "!")]
        cells += [
            f"{a:.2f} / {b:.2f}" + ("!" if b < a - 0.1 else "") for a, b in zip(theirs[1:], found[1:], strict=True)
        ]
        rows.append(
            [
                case["example"],
                case["model"] or f"{case['error']} error",
                case["rho"],
                case["n"],
                level,
                *cells,
            ]
        )
    return rows


def publish_rows(rows):
    header = ["Example", "Model", "rho", "n", "Level", "Size", *(f"Power, c0 = {c0}" for c0 in SHIFTS[1:])]
    publish_data("paper-comparisons.tsv", header, rows)
    shown = [row for row in rows if [float(cell) for cell in row[2:5]] == [0.5, 200, 0.5]]
    publish("paper.md", "comparisons", table(header, shown))


def main():
    published = pd.read_csv(Path(__file__).with_name("published_comparisons.tsv"), sep="\t", keep_default_na=False)
    keys = ["example", "model", "error", "rho", "n"]
    cases = [
        (dict(zip(keys, key, strict=True)) | {"model": key[1] or None}, rows) for key, rows in published.groupby(keys)
    ]
    publish_rows([row for rows in in_parallel(rows_for, cases) for row in rows])


if __name__ == "__main__":
    main()
