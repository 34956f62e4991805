"""composite-joint on causes that are planted among real genes and variants, and on the paper's example."""

import cpcscreen
from benchmarks import signals as benchmark
from benchmarks.causal_genes import causal_study
from benchmarks.common import example
from benchmarks.studies import load


def test_real_genes_with_outliers():
    studies = (causal_study("nki", "A number", True, seed) for seed in range(20))
    true, found = benchmark.shares([benchmark.signals(values, sheet["y"]) for values, sheet in studies])
    assert true > 0.8
    assert found > 0.5


def test_it_finds_the_feature_that_matters_only_with_others():
    values, response, _, active = example(example=4, shuffle=True, p=300)
    assert sorted(benchmark.signals(values.T, response)) == sorted([one] for one in active)


def test_two_planted_variants_of_a_real_gene_give_two_signals(tmp_path):
    store = benchmark.imported_genotypes(tmp_path)
    gene, causal = benchmark.two_variants(store, 0)
    result = cpcscreen.screen(store, gene, method="composite-joint")
    assert [len(set(members) & causal) for _, members in result.signals.groupby("signal")["feature"]] == [1, 1]
    assert "variants, " in repr(result)


def test_a_search_that_does_not_settle_says_so():
    matrix, sheet = load("breast_pairs")
    result = cpcscreen.screen(
        matrix.iloc[:, 2000:2400], "tissue", samples=sheet, subject="patient", method="composite-joint"
    )
    assert result.signals["weight"].iloc[0] < result.signals["weight"].max()
    assert any("did not settle" in text for text in result.warnings)
