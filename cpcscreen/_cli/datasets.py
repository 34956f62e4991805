"""The commands that read files."""

import json
from collections import Counter
from typing import Any

import click

import cpcscreen
from cpcscreen._cli.console import note
from cpcscreen._cli.flags import flags_for, given, input_flags, json_flag, reading_flags
from cpcscreen.engine.simulation.options import SimulationOptions
from cpcscreen.storage.errors import counted, examples, quoted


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


@click.command()
@click.argument("matrix", required=False)
@json_flag
@reading_flags
def inspect(matrix: str | None, as_json: bool, **keywords: Any) -> None:
    """Show how MATRIX and its sample sheet are understood. For a sheet alone, give only --samples."""
    found = cpcscreen.inspect(matrix, **given(keywords))
    if as_json:
        click.echo(json.dumps(found, indent=1))
        return
    if "format" in found:
        click.echo(f"Format:       {found['format']}, {found['orientation']}")
        if found["pipeline"]:
            click.echo(f"Written by:   {found['pipeline']}")
        if found["counted_allele"]:
            click.echo(f"Values:       copies of the allele in the annotation {found['counted_allele']!r}")
        if found["suggested_transform"]:
            click.echo(f"Transform:    {found['suggested_transform']} should suit these values")
        click.echo(f"Features:     {found['n_features']:,} ({examples(found['feature_examples'])})")
        click.echo(f"Samples:      {found['n_samples']:,} ({examples(found['sample_examples'])})")
        click.echo(f"Missing:      {counted(found['n_missing'], 'value')}")
        click.echo(f"Annotations:  {examples(found['annotations'], 30) or 'none'}")
    else:
        click.echo(f"Rows:         {found['n_samples']:,}")
    joined = f", joined on {quoted(found['id_column'])}" if found.get("id_column") else ""
    click.echo(f"Sheet:        {counted(len(found['columns']), 'column')}{joined}")
    if groups := Counter(found.get("guessed_groups", {}).values()):
        sizes = ", ".join(f"{quoted(name)} ({size:,})" for name, size in list(groups.items())[:12])
        click.echo(f"              The samples' names suggest the groups {sizes}.")
    elif not found["columns"]:
        click.echo("              If this file is itself a sample sheet, give it as --samples.")
    for column in found["columns"]:
        click.echo(
            f"  {quoted(column['name']):28} {column['type']:8} {column['n_missing']:5,} missing "
            f"{column['n_distinct']:5,} distinct: {examples(column['examples'], 3)}"
        )
    for warning in found["warnings"]:
        click.echo(f"Warning: {warning}")


COMMANDS = [import_, inspect, simulate]
