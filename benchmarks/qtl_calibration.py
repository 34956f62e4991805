"""The p-values of pairs on real expression, where nothing is true: python -m benchmarks.qtl_calibration"""

import numpy as np
import pandas as pd

import cpcscreen
from benchmarks.common import in_parallel, publish, table, verdict
from tests.shared_data import SHARED

DATA = SHARED / "data/geuvadis"
SHUFFLES, VARIANTS, LEVEL = 12, 10_000, 1e-4


def study():
    bed = pd.read_csv(DATA / "expression.bed.gz", sep="\t")
    return bed, pd.read_csv(DATA / "covariates.tsv.gz", sep="\t", index_col=0).T


def shuffled(seed):
    """Expression and covariates move together, and the genotypes keep their linkage."""
    import anndata

    bed, covariates = study()
    ids = np.random.default_rng(seed).permutation(covariates.index)
    places = pd.DataFrame({"chr": bed["#chr"].to_numpy(), "position": bed["end"].to_numpy()}, bed["gene"].to_numpy())
    responses = anndata.AnnData(bed[covariates.index].to_numpy().T, covariates.set_axis(ids), places)
    found = cpcscreen.pairs(DATA / "genotypes.bed", responses, "*", window=10**6, threads=1)
    return found.by_response["p_value"].to_numpy()


def rare(carriers, n_covariates, zeros):
    bed, covariates = study()
    values, rng = bed[covariates.index].to_numpy().T, np.random.default_rng([carriers, n_covariates])
    values = np.where(values > np.quantile(values, zeros, axis=0), values, 0) if zeros else values
    counts = rng.permuted(np.tile(np.arange(len(values)) < carriers, (VARIANTS, 1)), axis=1).T.astype(np.float32)
    given = covariates.to_numpy()[:, :n_covariates] if n_covariates else None
    found = cpcscreen.pairs(counts, values, given, feature_scores="linear", keep_p=LEVEL, threads=1)
    return len(found.table) / (LEVEL * found.by_response["n_features"].sum())


if __name__ == "__main__":
    p_values = np.concatenate(in_parallel(shuffled, [(seed,) for seed in range(SHUFFLES)]))
    shares = [
        f"{(share := np.mean(p_values <= level)):.3f}{verdict(share, most=most)}"
        for level, most in ((0.05, 0.065), (0.01, 0.013))
    ]
    designs, counts = [(0, 0), (3, 0), (53, 0), (0, 0.8), (3, 0.8)], (3, 5, 10, 20)
    ratios = np.reshape(in_parallel(rare, [(k, *design) for design in designs for k in counts]), (len(designs), -1))
    rows = [
        [
            f"{n_covariates} covariates" + ", the lowest 80% made zeros" * bool(zeros),
            *(f"{one:.2f}{verdict(one, most=2)}" for one in row),
        ]
        for (n_covariates, zeros), row in zip(designs, ratios, strict=True)
    ]
    text = (
        f"Over {SHUFFLES} shuffles of the genotypes, with all 53 covariates and a window of 1 Mb, the share of genes "
        f"with p ≤ 0.05 is {shares[0]}, and with p ≤ 0.01 it is {shares[1]}. The table has the pairs with "
        f"p ≤ {LEVEL:g}, as times what they should be, for {VARIANTS:,} random rare variants and the 389 genes."
    )
    publish(
        "validation.md",
        "qtl-calibration",
        f"{text}\n\n{table(['Expression', *(f'{k} carriers' for k in counts)], rows)}",
    )
