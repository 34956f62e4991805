"""The commands that run a server, and keep its data safe."""

import os
from pathlib import Path
from typing import Any

import click

from cpcscreen._cli.console import note
from cpcscreen._cli.data_folder import data_dir_flag, opened, print_rows
from cpcscreen._cli.flags import flags_for
from cpcscreen.service.settings import Settings
from cpcscreen.storage.errors import InputError


@click.command()
@flags_for(Settings)
def serve(**flags: Any) -> None:
    """Run the server: the REST API, the web page and, unless --scheduler is given, a Dask cluster.

    Each flag is also an environment variable: CPCSCREEN_ and its name in capitals. The first start
    prints an admin token, unless CPCSCREEN_ADMIN_TOKEN gives one.
    """
    settings = Settings.load(flags)
    from cpcscreen.service.server import serve

    serve(settings)


@click.command("prepare-compose", hidden=True)
@click.argument("settings_file", type=click.Path(path_type=Path))
@click.argument("keys", type=click.Path(path_type=Path))
def prepare_compose(settings_file: Path, keys: Path) -> None:
    from cpcscreen.service.compose import prepare

    prepare(settings_file, keys)


@click.command()
@click.argument("destination", type=click.Path(path_type=Path))
@data_dir_flag
def backup(destination: Path, data_dir: Path) -> None:
    """Copy a data folder to the new folder DESTINATION. The server may keep running."""
    from cpcscreen.service.records.backup import back_up
    from cpcscreen.service.records.data_folder import DataFolder, give_to_owner_of

    if is_in_container := bool(os.getenv("IN_CPCSCREEN_IMAGE")):
        from cpcscreen.service.compose import require_lasting

        require_lasting(destination)
    missing = back_up(DataFolder(data_dir), destination)
    if is_in_container:
        give_to_owner_of(destination.resolve().parent, destination)
    if missing:
        raise click.ClickException("\n".join([f"Backed up to {destination}, except for these:", *missing]))
    note(f"Backed up to {destination}.")


@click.command()
@click.argument("source", metavar="BACKUP", type=click.Path(path_type=Path))
@click.option("--replace", is_flag=True, help="If the data folder holds data, move that aside and keep it.")
@data_dir_flag
def restore(source: Path, replace: bool, data_dir: Path) -> None:
    """Copy the folder BACKUP into a data folder, whose server must be stopped."""
    from cpcscreen.service.records.data_folder import DataFolder
    from cpcscreen.service.records.restoring import restore

    if aside := restore(DataFolder(source), DataFolder(data_dir), replace):
        note(f"What the data folder held is in {aside}. Delete that when you no longer need it.")
    note(f"Restored {source}. Whatever was revoked, unshared, replaced or deleted since then is back: do it again.")


@click.group()
def unclaimed() -> None:
    """Datasets and results that were set aside because the database does not know them."""


@unclaimed.command("list")
@data_dir_flag
def list_unclaimed(data_dir: Path) -> None:
    """List them, with their former owners where those are known."""
    from cpcscreen.service.unclaimed import listing

    with opened(data_dir) as keeper:
        print_rows(rows := listing(keeper.folder))
    if not rows:
        note("Nothing has been set aside. The server does that when it starts.")


@unclaimed.command("give")
@click.argument("name")
@click.argument("ids", nargs=-1)
@data_dir_flag
def give_unclaimed(name: str, ids: tuple[str, ...], data_dir: Path) -> None:
    """Hand the stores IDS to the user NAME, or with no IDS all that were theirs. They become private."""
    from cpcscreen.service.unclaimed import find, give, listing

    with opened(data_dir) as keeper:
        chosen = list(ids) or [
            row["id"] for row in listing(keeper.folder) if row["owner"] == name and row["kind"] != "unknown"
        ]
        if not chosen:
            raise InputError(f"No unclaimed store is known to have belonged to {name}. Name the stores by their ids.")
        for store in find(keeper.folder, chosen):
            click.echo(give(keeper.folder, keeper.database, keeper.actor, name, store))


@unclaimed.command("delete")
@click.argument("ids", nargs=-1, required=True)
@data_dir_flag
def delete_unclaimed(ids: tuple[str, ...], data_dir: Path) -> None:
    """Delete the stores IDS for good."""
    from cpcscreen.service.records import audit
    from cpcscreen.service.unclaimed import find

    with opened(data_dir) as keeper:
        for store in find(keeper.folder, list(ids)):
            audit.record(keeper.database, keeper.actor, "delete", "store", store.stem)
            keeper.folder.discard(store)


@unclaimed.command("collect")
@data_dir_flag
def collect_unclaimed(data_dir: Path) -> None:
    """For a lost database with no backup: start an empty one, and set every store aside."""
    from cpcscreen.service.records.data_folder import DataFolder
    from cpcscreen.service.unclaimed import collect

    collect(DataFolder(data_dir))
    note("Now make the users again with `cpcscreen user create`, and hand back their stores with `unclaimed give`.")


COMMANDS = [serve, prepare_compose, backup, restore, unclaimed]
