"""The commands that read files."""

from typing import Any

import click

import cpcscreen
from cpcscreen._cli.console import note
from cpcscreen._cli.flags import flags_for, given, input_flags
from cpcscreen.engine.simulation_options import SimulationOptions


@click.command("import")
@click.option("--out", required=True, metavar="STORE.zarr", help="The store to make.")
@input_flags
def import_(matrix: str, out: str, **keywords: Any) -> None:
    """Import MATRIX and its sample sheet into a Zarr store, so that each screen need not read them again."""
    found = cpcscreen.import_dataset(matrix, out, **given(keywords))
    note(f"Wrote {found['n_features']:,} features x {found['n_samples']:,} samples to {out}.")


@click.command()
@click.option("--out", required=True, metavar="PATH", help="A new folder of TSV files, or a store if it ends in .zarr.")
@flags_for(SimulationOptions)
def simulate(out: str, **options: Any) -> None:
    """Write one of the paper's Examples 1 to 5, at any size."""
    names = cpcscreen.simulate(out=out, **given(options))
    note(f"Wrote {out}. The response is {names['response']}, and {', '.join(names['active'])} matter.")
    if names["covariates"]:
        note(f"The covariates are {','.join(names['covariates'])}.")


COMMANDS = [import_, simulate]
