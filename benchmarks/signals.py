"""composite-joint on planted causal genes, beside other ways to pick genes. Needs R with glmnet and susieR.

python -m benchmarks.signals [planted] [peers] [null] [hidden] [variants] [speed]
"""

import sys
import tempfile
from itertools import product
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import cpcscreen
from benchmarks.causal_genes import N_CAUSAL, STRENGTHS, causal_study
from benchmarks.common import answered_in_r, best_time, example, hardware, in_parallel, publish, table, verdict
from cpcscreen.storage.dataset import read_whole
from cpcscreen.storage.stores.dataset_store import open_dataset
from tests.shared_data import shared

RUNS, RUNS_OF_PEERS = 40, 20
_DATA = "clean", "outliers"
MATRICES = ("nki", "lymphoma_rchop")
PEERS = {"susie": "SuSiE", "lasso": "Lasso", "stability": "Stability selection"}


def signals(values, response, covariates=None, **options):
    """Each as a list of positions."""
    found = cpcscreen.screen(values, response, covariates, **{"method": "composite-joint", "threads": 1} | options)
    return [members.astype(int).tolist() for _, members in found.signals.groupby("signal")["feature"]]


def in_r(studies, tools):
    with answered_in_r(Path(__file__).with_suffix(".R"), studies, tools) as folder:
        texts = {tool: [Path(folder, f"{k}.{tool}").read_text() for k in range(len(studies))] for tool in tools}
    return {
        tool: [[list(map(int, line.split())) for line in text.splitlines()] for text in texts[tool]] for tool in tools
    }


def first_picks(values, sheet):
    """cpc-joint does not say where to stop, so it is told how many there are."""
    found = cpcscreen.screen(values, sheet["y"], method="cpc-joint", top=N_CAUSAL, threads=1)
    return [[int(name)] for name in found.selected]


def shares(runs):
    """Of the claims, those that hold a causal gene, and of the causal genes, those that are in a claim."""
    found = [len({gene for claim in claims for gene in claim if gene < N_CAUSAL}) for claims in runs]
    return np.mean([min(claim) < N_CAUSAL for claims in runs for claim in claims] or [np.nan]), np.mean(
        found
    ) / N_CAUSAL


def our_shares(studies):
    return shares([signals(values, sheet["y"], event=sheet.get("event")) for values, sheet in studies])


def planted_cell(data, has_outliers, kind):
    true, found = our_shares(causal_study(data, kind, has_outliers, seed) for seed in range(RUNS))
    return f"{true:.2f}{verdict(true, least=0.9)}, {found:.2f}{verdict(found, least=0.65)}"


def planted():
    cases = list(product(MATRICES, (False, True)))
    cells = iter(in_parallel(planted_cell, [(*case, kind) for case in cases for kind in STRENGTHS]))
    rows = [[data, _DATA[has_outliers], *(next(cells) for _ in STRENGTHS)] for data, has_outliers in cases]
    publish("validation.md", "signals-planted", table(["Genes", "Data", *STRENGTHS], rows))


def peers_row(kind, has_outliers):
    studies = [causal_study(MATRICES[0], kind, has_outliers, seed) for seed in range(RUNS_OF_PEERS)]
    theirs = in_r(studies, [tool for tool in PEERS if (tool, kind) != ("susie", "A time")])
    theirs |= {} if kind == "A time" else {"cpc-joint": [first_picks(*study) for study in studies]}
    found = [our_shares(studies), *(tool in theirs and shares(theirs[tool]) for tool in (*PEERS, "cpc-joint"))]
    return [
        kind,
        _DATA[has_outliers],
        *("{:.2f}, {:.2f}".format(*one).replace("nan", "none") if one else "" for one in found),
    ]


def peers():
    header = ["Response", "Data", "`composite-joint`", *PEERS.values(), "`cpc-joint`"]
    publish("comparison.md", "signals", table(header, in_parallel(peers_row, product(STRENGTHS, (False, True)))))


def null_cell(data, kind):
    studies = (causal_study(data, kind, seed % 2, seed, scale=0) for seed in range(400))
    share = np.mean([bool(signals(values, sheet["y"], event=sheet.get("event"))) for values, sheet in studies])
    return f"{share:.1%}{verdict(share, most=0.05)}"


def null():
    cells = iter(in_parallel(null_cell, product(MATRICES, STRENGTHS)))
    rows = [[data, *(next(cells) for _ in STRENGTHS)] for data in MATRICES]
    publish("validation.md", "signals-null", table(["Genes", *STRENGTHS], rows))


def hidden_row(model, rho):
    is_found, is_ranked, true = [], [], []
    for seed in range(RUNS_OF_PEERS):
        values, response, _, active = example(example=4, model=model, rho=rho, shuffle=True, seed=seed)
        found = signals(values.T, response)
        is_found.append(any(active[3] in members for members in found))
        true += [bool(set(members) & set(active)) for members in found]
        is_ranked.append(
            str(active[3]) in cpcscreen.screen(values.T, response, method="cpc-joint", top=4, threads=1).selected
        )
    return [model, rho, *(f"{np.mean(one):.2f}" if one else "" for one in (is_found, true, is_ranked))]


def hidden():
    rows = in_parallel(hidden_row, product(("d1", "d2"), (0.5, 0.95)))
    header = ["Model", "Correlation", "It is in a signal", "True signals", "In the first four of `cpc-joint`"]
    publish("validation.md", "signals-hidden", table(header, rows))


def imported_genotypes(folder):
    cpcscreen.import_dataset(shared("data/geuvadis/genotypes.bed"), store := Path(folder, "genotypes.zarr"))
    return store


def two_variants(store, seed):
    """A real gene of geuvadis, shuffled so that it loses its own variants, and then given two that lie close."""
    rng, dataset = np.random.default_rng(seed), open_dataset(store)
    genes = pd.read_table(shared("data/geuvadis/expression.bed.gz")).iloc[:, 6:]
    gene, start = rng.permutation(genes.iloc[rng.integers(len(genes))].to_numpy()), rng.integers(50_000)
    pairs = (start + rng.choice(1000, 2, replace=False) for _ in range(100))
    pair = next(one for one in pairs if abs(np.corrcoef(read_whole(dataset.matrix.part(one)))[0, 1]) < 0.5)
    counts, spread = read_whole(dataset.matrix.part(pair)), np.subtract(*np.quantile(gene, [0.84, 0.16])) / 2
    gene = gene + 0.5 * spread * (counts.T / counts.std(axis=1)).sum(axis=1)
    return pd.Series(gene, dataset.sample_ids.tolist()), set(dataset.feature_ids[:][pair].tolist())


def variants():
    counts, found = [], []
    with tempfile.TemporaryDirectory() as folder:
        store = imported_genotypes(folder)
        for gene, causal in (two_variants(store, seed) for seed in range(RUNS)):
            members = cpcscreen.screen(store, gene, method="composite-joint").signals
            counts.append(members["signal"].nunique())
            found.append(len(causal & set(members["feature"])))
    row = [f"{np.mean(np.array(counts) == 2):.2f}", f"{np.mean(np.array(counts) > 2):.2f}", f"{np.mean(found) / 2:.2f}"]
    publish(
        "validation.md",
        "signals-variants",
        table(["Two signals", "More than two", "Planted variants in a signal"], [row]),
    )


def speed():
    """The genes share twenty hidden factors, as real ones do."""
    rng, rows = np.random.default_rng(0), []
    values = rng.normal(size=(500, 20_000)) + rng.normal(size=(500, 20)) @ rng.normal(0, 0.2, (20, 20_000))
    response = 0.45 * values[:, :5].sum(axis=1) + rng.normal(size=500)
    for count in (0, 5):
        given = values, response, rng.normal(size=(500, count)) if count else None
        alone = best_time(lambda given=given: cpcscreen.screen(*given, method="composite", fdr=0.05), 5)[0]
        joint, found = best_time(lambda given=given: signals(*given, threads=None))
        with mock.patch("cpcscreen.engine.methods.signal_search.SHORTLIST", values.shape[1]):
            in_full, same = best_time(lambda given=given: signals(*given, threads=None), 1)
        assert found == same, "The shortlist has changed the signals."
        ratio = f"{joint / alone:.0f}{verdict(joint / alone, most=30)}"
        rows.append([count, len(found), f"{alone:.2f}", f"{joint:.2f}", ratio, f"{in_full / alone:.0f}"])
    header = ["Covariates", "Signals", "`composite`, s", "`composite-joint`, s", "Ratio", "Ratio with no shortlist"]
    publish("performance.md", "signals-speed", f"{table(header, rows)}\n\nMeasured on {hardware()}.")


if __name__ == "__main__":
    for part in (planted, peers, null, hidden, variants, speed):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
