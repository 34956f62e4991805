"""HDF5 files and Zarr stores: AnnData, 10x, xarray, and our own datasets."""

import json
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from cpcscreen.storage.errors import quoted
from cpcscreen.storage.labelled import (
    Labelled,
    anndata_layers,
    as_annotations,
    as_sheet,
    as_text,
    choose_layer,
    from_xarray,
)
from cpcscreen.storage.readers.formats.refused import BIOM
from cpcscreen.storage.readers.formats.tenx import read_tenx_group, tenx_groups
from cpcscreen.storage.readers.large_arrays import CompressedSparse, spool_labelled
from cpcscreen.storage.readers.reading import File, Found, Reading, blamed_on
from cpcscreen.storage.stores.dataset_store import open_dataset
from cpcscreen.storage.stores.zarr_io import stored_format

ZARR_MARKERS = ("zarr.json", ".zgroup")
_PLUGINS = {32001: "Blosc", 32004: "LZ4", 32015: "zstd", 32026: "Blosc2"}

# It tells of old encodings and repeated names, which are dealt with here.
warnings.filterwarnings("ignore", module=__name__)


def read_hdf5(file: File, reading: Reading) -> Found:
    with blamed_on(file, "HDF5"), _open_hdf5(file) as root:
        _require_self_contained(root, file)
        if "obs" in root and "var" in root:
            return _read_anndata(root, "AnnData (h5ad)", file, reading)
        if groups := tenx_groups(root):
            chosen = choose_layer(reading.options.layer, groups, groups[0] if len(groups) == 1 else None)
            return read_tenx_group(root[chosen], file, reading)
        if "observation" in root and "sample" in root:
            raise file.error(BIOM)
        kind = "a loom file" if "col_attrs" in root else "an HDF5 file, but neither AnnData nor 10x"
    raise file.error(f"is {kind}. Export it as .h5ad or TSV.")


@contextmanager
def _open_hdf5(file: File) -> Iterator[Any]:
    import h5py

    try:
        root = h5py.File(file.path, "r")
    except OSError as error:
        if re.search("unable to lock|already open for write", str(error)):
            raise file.error("is locked by a program that has it open for writing. Close it there.") from None
        raise
    with root:
        try:
            yield root
        except OSError:
            _require_known_filters(root, file)
            raise


def _require_known_filters(root: Any, file: File) -> None:
    import h5py

    def unknown_filter(_: str, item: Any) -> str | None:
        settings = item.id.get_create_plist() if isinstance(item, h5py.Dataset) else None
        codes = [settings.get_filter(k)[0] for k in range(settings.get_nfilters())] if settings else []
        return next((_PLUGINS.get(code, f"filter {code}") for code in codes if not h5py.h5z.filter_avail(code)), None)

    if plugin := root.visititems(unknown_filter):
        raise file.error(
            f"is compressed with {plugin}, which needs an HDF5 plugin. Save it again without, as with "
            "write_h5ad(path, compression='gzip')."
        )


def _require_self_contained(root: Any, file: File) -> None:
    """HDF5 can point at other files, which on a server may be someone else's."""
    import h5py

    def points_elsewhere(name: str, link: Any) -> str | None:
        item = root[name] if isinstance(link, h5py.HardLink) else None
        is_outside = isinstance(item, h5py.Dataset) and (item.external or item.is_virtual)
        return name if is_outside or isinstance(link, h5py.ExternalLink) else None

    if name := root.visititems_links(points_elsewhere):
        raise file.error(f"keeps {quoted(name)} in another file. Save it again as one file.")


def read_zarr(folder: File, reading: Reading) -> Found:
    import xarray
    import zarr

    if stored_format(folder.path):
        return _read_dataset(folder, reading)
    with blamed_on(folder, "Zarr"):
        _require_no_pickles(folder)
        root = zarr.open_group(folder.path, mode="r", use_consolidated=False)
        if "obs" in root and "var" in root and isinstance(root["obs"], zarr.Group):
            return _read_anndata(root, "AnnData (Zarr)", folder, reading)
        opened = xarray.open_zarr(folder.path, consolidated=False, chunks=None)
        data = from_xarray(opened, reading.options.layer, reading.options.orientation, lazily=True)
        return spool_labelled(data, "xarray Zarr", folder.name, reading)


def _require_no_pickles(folder: File) -> None:
    """Reading an array with the pickle codec runs whatever code its author put in."""

    def refuse(description: dict[str, Any]) -> None:
        if {"pickle", "numcodecs.pickle"} & {str(description.get("id")), str(description.get("name"))}:
            raise folder.error("holds pickled Python objects, which are not safe to read. Store them as strings.")

    for path in folder.path.rglob("*"):
        if path.name.lower() in (".zarray", ".zmetadata", "zarr.json"):
            json.loads(path.read_bytes(), object_hook=refuse)


def _read_anndata(root: Any, format: str, file: File, reading: Reading) -> Found:
    import anndata

    # Before AnnData 0.7, raw.X was a name and not a path.
    raw = next((place for place in ("raw.X", "raw/X") if place in root), None)
    layers = {name: f"layers/{name}" for name in sorted(root.get("layers", ()))}
    places = anndata_layers("X" if "X" in root else None, raw, layers, reading.options.layer)
    available = list(places)
    layer = choose_layer(reading.options.layer, available, "X")
    if reading.options.layer is None and len(available) > 1:
        reading.warn(f"The values are those of X. For {' or '.join(map(quoted, available[1:5]))}, set `layer`.")
    values = root[places[layer]]
    if not hasattr(values, "dtype"):
        described = values.attrs
        kind = str(described.get("encoding-type") or described["h5sparse_format"])
        shape = described["shape" if "shape" in described else "h5sparse_shape"]
        values = CompressedSparse(values, tuple(map(int, shape)), by_rows="csr" in kind)
    reading.limits.check_shape(values.shape[1], values.shape[0], quoted(file.name))
    is_raw = places[layer].startswith("raw")
    if hasattr(root["obs"], "dtype"):  # the old encoding, which only the whole reader understands
        old = anndata.read_h5ad(file.path, backed="r")
        obs, var = old.obs, (old.raw if is_raw else old).var
        old.file.close()
    else:
        obs, var = anndata.io.read_elem(root["obs"]), anndata.io.read_elem(root["raw/var" if is_raw else "var"])
    data = Labelled(values, as_text(obs.index), as_text(var.index), as_sheet(obs), as_annotations(var))
    return spool_labelled(data, format, file.name, reading)


def _read_dataset(folder: File, reading: Reading) -> Found:
    with blamed_on(folder, "a cpcscreen dataset"):
        dataset = open_dataset(folder.path, folder.name)
        reading.limits.check_shape(*dataset.matrix.shape, quoted(folder.name))
        for strip in dataset.matrix.strips():
            rows = slice(len(reading.features), len(reading.features) + len(strip))
            reading.values.add_tile(np.asarray(strip), rows.start, 0)
            annotations = {name: column[rows].tolist() for name, column in dataset.annotations.items()}
            reading.features.add(dataset.feature_ids[rows].tolist(), annotations)
        reading.features.summaries.clear()  # what a store holds as a feature stays one
        sheet = {name: column[:] for name, column in dataset.sheet.items()}
        return Found(
            "cpcscreen dataset", "features-in-rows", dataset.sample_ids.tolist(), sheet, dict(dataset.disputed)
        )
