"""The format of annotations that were added to a stored dataset. docs/storage.md specifies it."""

from collections.abc import Mapping
from pathlib import Path

from cpcscreen.storage.arrays import Array
from cpcscreen.storage.dataset import Column
from cpcscreen.storage.stores.zarr_io import open_store, seal, staged, variable_names, write_column


def write_annotations(destination: Path, columns: Mapping[str, Array]) -> None:
    """Each column is in the matrix's order."""
    with staged(destination) as root:
        variables = variable_names(list(columns), {"feature"}, "annotation")
        for name, variable in variables.items():
            write_column(root, variable, "feature", columns[name])
        seal(root, "annotations", {"annotation_variables": variables})


def open_annotations(path: Path | None) -> dict[str, Column]:
    if path is None:
        return {}
    attributes, arrays = open_store(path, "annotations")
    return {name: arrays[variable] for name, variable in attributes["annotation_variables"].items()}


def beside(own: Mapping[str, Column], added: Mapping[str, Column]) -> dict[str, Column]:
    """The added ones come first, and take the place of any with the same name."""
    return {**added, **own, **added}
