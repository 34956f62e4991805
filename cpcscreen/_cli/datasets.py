"""The commands that read files."""

from typing import Any

import click

import cpcscreen
from cpcscreen._cli.console import note
from cpcscreen._cli.flags import given, input_flags


@click.command("import")
@click.option("--out", required=True, metavar="STORE.zarr", help="The store to make.")
@input_flags
def import_(matrix: str, out: str, **keywords: Any) -> None:
    """Import MATRIX and its sample sheet into a Zarr store, so that each screen need not read them again."""
    found = cpcscreen.import_dataset(matrix, out, **given(keywords))
    note(f"Wrote {found['n_features']:,} features x {found['n_samples']:,} samples to {out}.")
