"""The ways in which real counts mislead, planted one at a time. The groups are drawn at random."""

import numpy as np

from benchmarks.studies import load


def random_groups(data, rng, n=None):
    """Samples x features, and which samples are cases. Features without any read are left out."""
    counts = (every := load(data)[0].to_numpy())[rng.permutation(len(every))[:n]]
    return counts[:, counts.any(axis=0)].astype(np.int64), np.arange(len(counts)) % 2 == 1


def abundant_genes(counts, is_case, rng):
    """Three genes take 30% of the cases' reads. Like the others, this gives the counts and the true changes."""
    is_true = np.isin(np.arange(counts.shape[1]), rng.choice(np.argsort(-counts.sum(axis=0))[:100], 3, replace=False))
    out = counts.copy()
    out[np.ix_(is_case, is_true)] += (counts[is_case].sum(axis=1, keepdims=True) * 0.3 / 0.7 / 3).astype(np.int64)
    return out, is_true


def shallow(share, is_fractional=False):
    def fault(counts, is_case, rng):
        out = rng.binomial(counts, np.where(is_case, share, 1)[:, None])
        return out * rng.uniform(0.9, 1.1, out.shape) if is_fractional else out, np.zeros(counts.shape[1], bool)

    return fault


def doubled(share):
    """By halving the controls' reads, so that they stay real counts."""

    def fault(counts, is_case, rng):
        is_true = rng.random(counts.shape[1]) < share
        return rng.binomial(counts, np.where(np.outer(~is_case, is_true), 0.5, 1)), is_true

    return fault


FAULTS = {
    "Three genes have 30% of one group's reads": ("rnaseq_counts", abundant_genes),
    "One group at a third of the depth": ("rnaseq_counts", shallow(1 / 3)),
    "The same, as fractional counts": ("rnaseq_counts", shallow(1 / 3, is_fractional=True)),
    "20% of the genes are doubled": ("rnaseq_counts", doubled(0.2)),
    "Single cells, one group at half the depth": ("pbmc_cells", shallow(0.5)),
    "Single cells, one group at a tenth of the depth": ("pbmc_cells", shallow(0.1)),
    "16S counts, one group at half the depth": ("airway_16s", shallow(0.5)),
    "16S counts, one group at a tenth of the depth": ("airway_16s", shallow(0.1)),
}


def faulty_study(data, fault, seed, n=None):
    """The counts, each sample's group, and the true changes. Samples that were left with no read are dropped."""
    rng = np.random.default_rng(seed)
    counts, is_case = random_groups(data, rng, n)
    counts, is_true = fault(counts, is_case, rng)
    has_reads = counts.any(axis=1)
    return counts[has_reads], np.where(is_case, "treated", "control")[has_reads], is_true
