"""Rows such as `__no_feature` and `Total`. They are no features, and must stay out of each sample's total."""

import numpy as np

from cpcscreen.storage.dataset import chunk_width
from cpcscreen.storage.errors import examples
from cpcscreen.storage.readers.reading import Reading
from cpcscreen.storage.sheet import Sheet
from cpcscreen.storage.stores.feature_spool import numbered

# So many are no summaries, but features with an unlucky name.
_MOST_ROWS = 50


def set_aside_summaries(reading: Reading, n_samples: int) -> Sheet:
    """Take them from the matrix, and return them as sheet columns, so that a job can still use them."""
    features, values = reading.features, reading.values
    if reading.options.keep_summary_rows:
        return {}
    rows = dict(features.summaries)
    if features.is_of_table and features.ends_unnamed and not rows and _last_is_the_sum(reading, n_samples):
        rows[len(features) - 1] = "(total)"
    if not rows:
        return {}
    if len(rows) > _MOST_ROWS or len(rows) == len(features):
        reading.warn(f"These look like summary rows, but were kept as features: {examples(rows.values())}.")
        return {}
    columns = [values.read(position, position + 1, n_samples)[0].astype(np.float64) for position in rows]
    values.left_out = list(rows)
    features.leave_out(list(rows))
    reading.warn(
        f"The summary rows {examples(rows.values(), 10)} are no features, and do not count towards each sample's "
        "total. They were set aside as columns of the sheet. To screen them too, set `keep_summary_rows`."
    )
    return dict(zip(numbered(list(rows.values())), columns, strict=True))


def _last_is_the_sum(reading: Reading, n_samples: int) -> bool:
    last, step, sums = len(reading.features) - 1, chunk_width(n_samples, 8), np.zeros(n_samples)
    with np.errstate(invalid="ignore", over="ignore"):
        for start in range(0, last, step):
            sums += np.nansum(reading.values.read(start, min(start + step, last), n_samples), axis=0, dtype=float)
    return last > 1 and bool(sums.any()) and np.allclose(reading.values.read(last, last + 1, n_samples), sums, 1e-4, 0)
