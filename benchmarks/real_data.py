"""Every method on the paper's two studies: top genes, both kinds of prediction error, and memory.

python -m benchmarks.real_data [--splits 3]
"""

import argparse
import tempfile
from pathlib import Path

import cpcscreen
from benchmarks.common import publish, table
from benchmarks.memory import capped_cluster, peak_mib
from cpcscreen.engine.planning.methods import METHODS
from tests.shared_data import SHARED, STUDIES


def rows_for(store, job, splits):
    baselines = {}
    for name, method in METHODS.items():
        if not job["covariates"] and name in ("cpc", "qpc"):
            continue  # they would be cc and qc
        # As in the paper, sis is the plain Pearson correlation.
        options = {**job, "method": name, "top": 10} | ({} if method.adjusts and name != "sis" else {"covariates": []})
        top = cpcscreen.screen(store, **options).selected[:5]
        errors = [
            cpcscreen.prediction_error(store, **options, splits=splits, optimistic=flag) for flag in (True, False)
        ]
        cells = [f"{found.linear:.3g} / {found.median:.3g}" for found in errors]
        yield [name, ", ".join(top), *cells]
        baselines["training mean" + ", composite's splits" * (name == "composite")] = errors[1].baseline
    yield from ([name, "", "", f"{baseline:.3g}"] for name, baseline in baselines.items())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--splits", type=int, default=3)
    splits, sections = parser.parse_args().splits, []
    header = ["Method", "Top five", "Optimistic error, linear / median", "Nested error, linear / median"]
    for name in ("breast", "rat_eye"):
        with tempfile.TemporaryDirectory() as folder, capped_cluster() as client:
            store, data = Path(folder, "data.zarr"), SHARED / "data" / name
            cpcscreen.import_dataset(data / "expression.tsv.gz", store, samples=data / "samples.tsv")
            body = table(header, list(rows_for(store, STUDIES[name], splits)))
            peak = max(client.run(peak_mib).values())
        sections.append(
            f"`{name}`, {splits} splits. The workers' peak memory over all of it was {peak:.0f} MiB.\n\n{body}"
        )
    publish("paper.md", "real-data", "\n\n".join(sections))


if __name__ == "__main__":
    main()
