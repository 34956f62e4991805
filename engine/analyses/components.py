"""The samples' principal components, and the sheet columns that they follow.

The features are centred, so the components are the eigenvectors of G = X'X, which is samples x samples. With few
samples, one pass sums G. With many, each pass multiplies a few vectors by it, and the answer is sought in the space
that all those products span (block Lanczos).
"""

import shutil
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from cpcscreen.engine.planning.counts import for_report
from cpcscreen.engine.planning.options import OutlierOptions
from cpcscreen.engine.planning.preparation import Preparation, for_conditioning, require_totals
from cpcscreen.engine.planning.scale_warnings import report_warnings
from cpcscreen.engine.running import Outputs, Run
from cpcscreen.engine.screening.blocks import cut_into_blocks
from cpcscreen.storage.arrays import Array, Floats, Ints
from cpcscreen.storage.dataset import Dataset, Matrix
from cpcscreen.storage.doubts import doubt_about
from cpcscreen.storage.errors import InputError
from cpcscreen.storage.sheet import is_missing, is_text

_N_COMPONENTS = 10
_MOST_SAMPLES_IN_ONE_PASS = 800
_VECTORS_A_PASS, _MOST_PASSES = 20, 15
# Of |Gv - ev| / e.
_TOLERANCE = 1e-4
# A column is named if it explains this much of a component's ranks, with a p under the second.
_LEAST_SHARE, _MOST_P = 0.1, 1e-3
# With fewer samples even a perfect order could not reach that, so the values themselves are used, with a laxer p.
_FEW_SAMPLES, _MOST_P_OF_FEW = 20, 0.01
_N_SUMS = 4


@dataclass(frozen=True)
class PrincipalComponents:
    """`scores` has each `sample`'s `PC1` and on, and `samples` its `mean`, `sd` and `n_missing` over the features.

    `components` has each one's `variance_share`, and the sheet columns that it `follows`. `associations` has a row for
    each of those, with the `share` of the component's ranks that the column explains.
    """

    n_features: int
    n_samples: int
    scores: pd.DataFrame
    components: pd.DataFrame
    associations: pd.DataFrame
    samples: pd.DataFrame
    warnings: list[str]


def pass_shape(n_samples: int) -> tuple[int, int]:
    """The most passes, and the vectors in each."""
    return (1, n_samples) if n_samples <= _MOST_SAMPLES_IN_ONE_PASS else (_MOST_PASSES, _VECTORS_A_PASS)


def blocks_for(matrix: Matrix, size: int | None = None) -> list[slice]:
    n_samples = matrix.shape[1]
    return cut_into_blocks(matrix, n_samples * (1e-8 + 1e-10 * pass_shape(n_samples)[1]), size=size)


def check_components(dataset: Dataset, options: OutlierOptions) -> Preparation:
    if len(samples := (preparation := for_report(dataset, options)).samples) < 2:
        raise InputError("Principal components need two samples or more.")
    if preparation.totals is not None:
        require_totals(options.transform, dataset.sample_ids[samples], preparation.totals[samples])
    return preparation


def principal_components(dataset: Dataset, options: OutlierOptions, run: Run) -> PrincipalComponents:
    matrix, preparation = dataset.matrix, check_components(dataset, options)
    n_features, n_samples, (n_passes, width) = matrix.shape[0], preparation.n_rows, pass_shape(preparation.n_rows)
    run.n_stages, wanted = n_passes, min(_N_COMPONENTS, n_samples - 1, n_features)
    space, projected = np.empty((n_passes * width, n_samples)), np.zeros((n_passes * width,) * 2)
    ahead = (
        np.eye(width)
        if n_passes == 1
        else _orthonormal(np.random.default_rng(0).normal(size=(width, n_samples)), space[:0])
    )
    for step in range(n_passes):
        new, size = slice(step * width, (step + 1) * width), (step + 1) * width
        space[new] = ahead
        found = _one_pass(matrix, preparation, None if n_passes == 1 else ahead, run, step)
        products, sums, spread = found[:width], found[width : width + _N_SUMS], found[-1]
        projected[new, :size] = products @ space[:size].T
        values, mixes = (part[..., ::-1][..., :wanted] for part in np.linalg.eigh(projected[:size, :size]))
        # Only the newest products reach outside the space, so they hold all of each residual.
        outside = products - projected[new, :size] @ space[:size]
        is_settled = np.linalg.norm(mixes[new].T @ outside, axis=1) <= _TOLERANCE * values + 1e-12 * values[0]
        if is_settled.all() or step + 1 == n_passes:
            break
        ahead = _orthonormal(outside, space[:size])
    if not 0 < spread.sum() < np.inf:
        raise InputError("No feature varies, or the values are too large, so there are no principal components.")
    is_real = values > 1e-12 * values[0]
    scores = (mixes.T @ space[:size])[is_real] * np.sqrt(values[is_real, None])
    scores *= np.sign(scores[np.arange(len(scores)), np.abs(scores).argmax(axis=1)])[:, None]
    names, ids = [f"PC{k + 1}" for k in range(len(scores))], dataset.sample_ids[preparation.samples].astype(object)
    links = _associations(dataset, preparation.samples, dict(zip(names, scores, strict=True)))
    follows = [", ".join(links["column"][links["component"] == name]) for name in names]
    return PrincipalComponents(
        int(sums[:2, 0].sum()),
        n_samples,
        pd.DataFrame({"sample": ids, **dict(zip(names, scores, strict=True))}),
        pd.DataFrame({"component": names, "variance_share": values[is_real] / spread.sum(), "follows": follows}),
        links,
        _sample_table(ids, sums),
        _warnings(
            dataset, preparation, [name for name, is_done in zip(names, is_settled, strict=False) if not is_done]
        ),
    )


def _orthonormal(rows: Floats, space: Floats) -> Floats:
    """Twice, because rows that lie nearly in the space come out of the first round as rounding errors."""
    for _ in range(2):
        rows = np.linalg.qr((rows - rows @ space.T @ space).T)[0].T
    return rows


def _one_pass(matrix: Matrix, preparation: Preparation, vectors: Floats | None, run: Run, step: int) -> Floats:
    """Only the sum over the blocks is kept."""
    kept = Outputs(run.folder / f"sum-{step}" if run.folder else None, 1, run.durable)
    if kept.pending():
        tasks = [
            partial(_multiply, matrix.part(block), preparation, vectors) for block in blocks_for(matrix, run.block_size)
        ]
        with run.within(f"pass-{step}") as folder:
            kept.put(0, np.asarray(sum(run.map("finding components", tasks, "blocks").each())))
            shutil.rmtree(folder, ignore_errors=True)
    run.stages_done = step + 1
    return next(kept.each())


def _multiply(block: Matrix, preparation: Preparation, vectors: Floats | None) -> Array:
    """Rows of vectors times G, or G itself. Then each sample's values, gaps, sum and squares, and G's diagonal."""
    n_samples = preparation.n_rows
    out = np.zeros(((n_samples if vectors is None else len(vectors)) + _N_SUMS + 1, n_samples))
    for strip in block.strips():
        values = preparation.transformed(strip)
        values = values[~is_too_low] if (is_too_low := preparation.is_too_low(values)).any() else values
        is_known = np.isfinite(values)
        known = values if is_known.all() else np.where(is_known, values, 0)
        filled = values if is_known.all() else np.nan_to_num(for_conditioning(values))
        centred = filled - filled.mean(axis=1, keepdims=True)
        out[: -_N_SUMS - 1] += (centred.T if vectors is None else vectors @ centred.T) @ centred
        out[-_N_SUMS - 1 :] += [
            (~np.isnan(values)).sum(axis=0),
            np.isnan(values).sum(axis=0),
            known.sum(axis=0),
            (known**2).sum(axis=0),
            (centred**2).sum(axis=0),
        ]
    return out


def _sample_table(ids: Array, sums: Floats) -> pd.DataFrame:
    count, gaps, total, squares = sums
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = total / count
        sd = np.sqrt(np.maximum(squares - total * mean, 0) / (count - 1))
    return pd.DataFrame({"sample": ids, "mean": mean, "sd": sd, "n_missing": gaps.astype(np.int64)})


def _associations(dataset: Dataset, samples: Ints, scores: dict[str, Floats]) -> pd.DataFrame:
    """On ranks, so that one far sample makes no association. The share is R squared, less what chance would give."""
    from scipy.special import betaincc

    rows, table = [], pd.DataFrame(scores)
    for name, stored in dataset.sheet.items():
        column = stored[:][samples]
        is_known = ~is_missing(column)
        distinct, codes = np.unique(column[is_known], return_inverse=True)
        n, n_terms = len(codes), len(distinct) - 1 if is_text(column) else 1
        if len(distinct) < 2 or n < 2 * n_terms + 2 or doubt_about(name, column):
            continue
        is_few = n < _FEW_SAMPLES
        ranks = table[is_known] if is_few else table[is_known].rank()
        if is_text(column):
            shares = ranks.groupby(codes).transform("mean").var() / ranks.var()
        else:
            shares = ranks.corrwith(pd.Series(codes, ranks.index).rank()) ** 2
        for component, share in shares.dropna().clip(0, 1).items():
            adjusted = 1 - (1 - share) * (n - 1) / (n - n_terms - 1)
            p_value = betaincc(n_terms / 2, (n - n_terms - 1) / 2, share)
            if adjusted >= _LEAST_SHARE and p_value <= (_MOST_P_OF_FEW if is_few else _MOST_P):
                rows.append((component, name, adjusted))
    rows.sort(key=lambda row: (list(scores).index(row[0]), -row[2]))
    return pd.DataFrame(rows, columns=["component", "column", "share"]).astype({"share": float})


def _warnings(dataset: Dataset, preparation: Preparation, unsettled: list[str]) -> list[str]:
    warnings = []
    if unsettled:
        warnings.append(
            f"These explain nearly as much as their neighbours, and are approximate: {', '.join(unsettled)}."
        )
    return warnings + report_warnings(dataset, preparation)
