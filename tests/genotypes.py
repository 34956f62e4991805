"""Writing genotypes as PLINK and VCF files, for tests and benchmarks. Counts are variants x samples."""

import numpy as np
import pandas as pd


def draw_counts(rng, n_variants, n_samples, least=0.05):
    frequencies = rng.uniform(least, 0.5, (n_variants, 1)).astype(np.float32)
    return (rng.random((2, n_variants, n_samples), np.float32) < frequencies).sum(axis=0, dtype=np.float32)


def ids_for(n_samples):
    return pd.Index([f"s{i}" for i in range(n_samples)], name="IID")


def write_plink(bed, batches, chromosomes=("1",), spacing=1000):
    """From some batches of counts. Variant k is `v{k}`, and the chromosomes take turns."""
    n_variants = 0
    with bed.open("wb") as file:
        file.write(b"\x6c\x1b\x01")
        for counts in batches:
            is_missing = np.isnan(counts)
            bits = np.stack([is_missing | (counts == 0), ~is_missing & (counts < 2)], axis=2)
            file.write(np.packbits(bits.reshape(len(counts), -1), axis=1, bitorder="little").tobytes())
            n_variants += len(counts)
    places = (divmod(k, len(chromosomes)) for k in range(n_variants))
    lines = (f"{chromosomes[turn]}\tv{k}\t0\t{spacing * (step + 1)}\tG\tA\n" for k, (step, turn) in enumerate(places))
    bed.with_suffix(".bim").write_text("".join(lines))
    bed.with_suffix(".fam").write_text("".join(f"0 {name} 0 0 0 -9\n" for name in ids_for(counts.shape[1])))
    return bed


def write_vcf(path, sites, samples="abc"):
    """Each site is its cells from CHROM on, with spaces between."""
    header = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *samples]
    path.write_text("\n".join(["##fileformat=VCFv4.2", "\t".join(header), *map("\t".join, map(str.split, sites)), ""]))
    return path


def write_bed(path, values, places):
    """`values` is samples x genes, and each place is a chromosome, a start and an end."""
    located = pd.DataFrame(list(places), columns=["#chr", "start", "end"]).assign(gene_id=values.columns)
    pd.concat([located, values.T.reset_index(drop=True)], axis=1).to_csv(path, sep="\t", index=False)
    return path


def write_study(folder, n_variants=400, n_genes=20, n_samples=100):
    """Genotypes, expression and a sheet. Each of the first five genes, k, follows the variant 10 k."""
    rng, ids = np.random.default_rng(0), ids_for(n_samples)
    counts, values = draw_counts(rng, n_variants, n_samples, least=0.3), rng.normal(size=(n_samples, n_genes))
    values[:, :5] += 2 * counts[:50:10].T
    places = [("chr1", 10_000 * k, 10_000 * k + 1) for k in range(n_genes)]
    sheet = pd.DataFrame({"age": rng.integers(20, 80, n_samples), "sex": rng.choice(["F", "M"], n_samples)}, ids)
    sheet.to_csv(folder / "covariates.tsv", sep="\t")
    genes = write_bed(folder / "expression.bed", pd.DataFrame(values.round(4), ids).add_prefix("g"), places)
    return write_plink(folder / "genotypes.bed", [counts]), genes, folder / "covariates.tsv"
