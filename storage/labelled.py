"""Arrays that come with labels (NumPy, SciPy, Dask, pandas, xarray, AnnData), in one shape."""

import sys
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from cpcscreen.storage.arrays import Array
from cpcscreen.storage.errors import InputError, examples, quoted
from cpcscreen.storage.sheet import Sheet
from cpcscreen.storage.stores.feature_spool import numbered
from cpcscreen.storage.stores.zarr_io import TEXT


@dataclass
class Labelled:
    """`values` is samples x features, unless `features_first`. Without ids, positions serve."""

    values: Any
    sample_ids: list[str] | None = None
    feature_ids: list[str] | None = None
    sheet: Sheet = field(default_factory=dict)
    annotations: dict[str, list[str]] = field(default_factory=dict)
    features_first: bool = False

    def __post_init__(self) -> None:
        shape = getattr(self.values, "shape", None)
        if shape is None or len(shape) != 2:
            raise InputError(f"The data must be samples x features, but its shape is {shape}.")
        if np.dtype(self.values.dtype).kind not in "biuf":
            raise InputError(f"The data must hold real numbers, but its type is {self.values.dtype}.")
        if not all(size > 0 for size in shape):
            raise InputError(f"The data must have a known size and hold values, but its shape is {shape}.")
        self.n_samples, self.n_features = map(int, shape[::-1] if self.features_first else shape)
        for ids, count, what in (
            (self.sample_ids, self.n_samples, "sample"),
            (self.feature_ids, self.n_features, "feature"),
        ):
            if ids is not None and len(ids) != count:
                raise InputError(f"The data has {count:,} {what}s, but {len(ids):,} {what} ids.")


def is_instance(value: object, module: str, name: str) -> bool:
    """isinstance, without importing a library that the caller has not."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


def label(data: Any, layer: str | None) -> Labelled:
    if is_instance(data, "anndata", "AnnData"):
        return _from_anndata(data, layer)
    if is_instance(data, "xarray", "Dataset") or is_instance(data, "xarray", "DataArray"):
        return from_xarray(data, layer)
    if layer is not None:
        raise InputError("`layer` applies only to AnnData and xarray data.")
    if isinstance(data, pd.DataFrame):
        return _from_frame(data)
    if isinstance(data, np.ma.MaskedArray):
        return Labelled(np.ma.filled(data.astype(np.float64), np.nan))
    if isinstance(data, np.ndarray | list | tuple):
        return Labelled(np.asarray(data))
    if not hasattr(data, "shape") or not hasattr(data, "dtype"):
        raise InputError(
            "The data must be a path, an array, a DataFrame, or an xarray or AnnData object, "
            f"not {type(data).__name__}."
        )
    return Labelled(data)


def as_text(labels: Iterable[Any]) -> list[str]:
    return [
        value.decode(errors="replace") if isinstance(value, bytes) else "" if pd.isna(value) is True else str(value)
        for value in (labels.tolist() if hasattr(labels, "tolist") else labels)
    ]


def as_column(values: Any) -> Array:
    """A sheet column: numbers stay numbers, and categories and all else become text."""
    is_text = isinstance(values, np.ndarray) and values.dtype.kind in "TUS"
    series = pd.Series(as_text(values) if is_text else values).infer_objects()
    if pd.api.types.is_numeric_dtype(series.dtype) and not pd.api.types.is_complex_dtype(series.dtype):
        return np.asarray(series.to_numpy(np.float64, na_value=np.nan, copy=True))
    # pandas keeps numbers as objects when a None or pd.NA stands among them.
    if series.dtype == object and pd.api.types.infer_dtype(series.dropna()) in (
        "integer",
        "floating",
        "mixed-integer-float",
    ):
        return np.asarray(pd.to_numeric(series).to_numpy(np.float64, na_value=np.nan))
    return np.array([cell.strip() for cell in as_text(series)], TEXT)


def as_sheet(frame: pd.DataFrame) -> Sheet:
    return {name: as_column(frame.iloc[:, i]) for i, name in enumerate(numbered(as_text(frame.columns)))}


def as_annotations(frame: pd.DataFrame) -> dict[str, list[str]]:
    return {name: as_text(frame.iloc[:, i]) for i, name in enumerate(numbered(as_text(frame.columns)))}


def _from_frame(frame: pd.DataFrame) -> Labelled:
    """Columns of text or categories describe the samples. The rest are features."""
    numeric = np.array([pd.api.types.is_numeric_dtype(dtype) for dtype in frame.dtypes], bool)
    features = frame if numeric.all() else frame.loc[:, numeric]
    are_floats = all(isinstance(dtype, np.dtype) and dtype.kind == "f" for dtype in set(features.dtypes))
    values = features.to_numpy() if are_floats else features.to_numpy(np.float64, na_value=np.nan)
    return Labelled(values, as_text(frame.index), as_text(features.columns), as_sheet(frame.loc[:, ~numeric]))


def choose_layer(layer: str | None, available: list[str], default: str | None) -> str:
    chosen = layer or default
    if chosen is None or chosen not in available:
        problem = "does not say which values to use" if chosen is None else f"has no layer {quoted(chosen)}"
        raise InputError(f"The data {problem}. Set `layer` to one of {examples(available, 10)}.")
    return chosen


def anndata_layers(x: Any, raw: Any, layers: dict[str, Any], chosen: str | None) -> dict[str, Any]:
    """An AnnData's matrices by the names that `layer` takes."""
    if raw is not None and "raw" in layers:
        if chosen == "raw":
            raise InputError("The data has both .raw and a layer called 'raw'. Set `layer` to '.raw' or 'layers/raw'.")
        named = {"X": x, ".raw": raw} | {"layers/raw" if name == "raw" else name: one for name, one in layers.items()}
    else:
        named = {"X": x, ".raw" if chosen == ".raw" else "raw": raw} | layers
        named |= {"layers/raw": layers.get("raw")} if chosen == "layers/raw" else {}
    return {name: one for name, one in named.items() if one is not None}


def _from_anndata(data: Any, layer: str | None) -> Labelled:
    own = {name: data.layers[name] for name in data.layers if name is not None}
    layers = anndata_layers(data.X, None if data.raw is None else data.raw.X, own, layer)
    chosen = choose_layer(layer, list(layers), "X")
    var = data.raw.var if chosen in ("raw", ".raw") and data.raw is not None else data.var
    return Labelled(
        layers[chosen], as_text(data.obs_names), as_text(var.index), as_sheet(data.obs), as_annotations(var)
    )


_SAMPLE_DIMENSIONS = {"sample", "samples", "obs", "cell", "cells", "sample_id"}
_FEATURE_DIMENSIONS = {"feature", "features", "var", "gene", "genes", "probe", "probes", "feature_id"}


class _LazyValues:
    """A variable of an opened store, read as it is sliced."""

    def __init__(self, array: Any) -> None:
        self._variable, self.shape, self.dtype = array.variable, array.shape, array.dtype
        self.chunks = array.encoding.get("chunks")

    def __getitem__(self, key: Any) -> Array:
        return np.asarray(self._variable[key])


def from_xarray(
    data: Any, layer: str | None, orientation: str | None = "samples-in-rows", lazily: bool = False
) -> Labelled:
    """The dimensions' names say which is which. Where they do not, `orientation` does."""
    array = data
    if hasattr(data, "data_vars"):
        matrices = [str(name) for name, variable in data.data_vars.items() if variable.ndim == 2]
        array = data[choose_layer(layer, matrices, matrices[0] if len(matrices) == 1 else None)]
    if array.ndim != 2:
        raise InputError(f"The data must be samples x features, but its dimensions are {array.dims}.")
    first, second = (str(name).casefold() for name in array.dims)
    if first in _FEATURE_DIMENSIONS or second in _SAMPLE_DIMENSIONS:
        orientation = "features-in-rows"
    elif first in _SAMPLE_DIMENSIONS or second in _FEATURE_DIMENSIONS:
        orientation = "samples-in-rows"
    elif orientation is None:
        raise InputError(
            f"The dimensions {examples(array.dims)} do not say which holds the samples. Set `orientation`."
        )
    samples, features = array.dims[::-1] if orientation == "features-in-rows" else array.dims
    variables = data.variables if hasattr(data, "data_vars") else data.coords

    def along(dimension: str) -> dict[str, Any]:
        return {str(name): one.values for name, one in variables.items() if one.dims == (dimension,)}

    of_samples, of_features = along(samples), along(features)
    sample_ids, feature_ids = of_samples.pop(samples, None), of_features.pop(features, None)
    return Labelled(
        _LazyValues(array) if lazily else array.data,
        None if sample_ids is None else as_text(sample_ids),
        None if feature_ids is None else as_text(feature_ids),
        {name: as_column(values) for name, values in of_samples.items()},
        {name: as_text(values) for name, values in of_features.items()},
        features_first=orientation == "features-in-rows",
    )
