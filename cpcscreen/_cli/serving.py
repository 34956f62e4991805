"""The commands that run and look after a server."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from cpcscreen._cli.console import note
from cpcscreen._cli.flags import flags_for, given
from cpcscreen.service.refusals import RefusedError
from cpcscreen.service.settings import Settings, parse_size
from cpcscreen.storage.errors import InputError

if TYPE_CHECKING:
    from cpcscreen.service.records.data_folder import DataFolder
    from cpcscreen.service.records.database import Database
    from cpcscreen.service.records.users import Users

_data_dir = click.option(
    "--data-dir",
    type=click.Path(path_type=Path),
    default=Settings.model_fields["data_dir"].default,
    envvar="CPCSCREEN_DATA_DIR",
    show_default=True,
    help="The server's data folder.",
)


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


@click.command()
@click.argument("destination", type=click.Path(path_type=Path))
@_data_dir
def backup(destination: Path, data_dir: Path) -> None:
    """Copy a data folder to the new folder DESTINATION. The server may keep running.

    To restore, copy the backup to where the data folder belongs, and start the server on it.
    """
    from cpcscreen.service.records.backup import back_up
    from cpcscreen.service.records.data_folder import DataFolder

    if missing := back_up(DataFolder(data_dir), destination):
        raise click.ClickException("\n".join([f"Backed up to {destination}, except for these:", *missing]))
    note(f"Backed up to {destination}.")


@contextmanager
def _opened(data_dir: Path) -> Iterator[tuple["DataFolder", "Database"]]:
    from cpcscreen.service.records.backup import open_database
    from cpcscreen.service.records.data_folder import DataFolder

    with closing(open_database(folder := DataFolder(data_dir))) as database:
        try:
            yield folder, database
        except RefusedError as error:
            raise InputError(error.detail) from None


@contextmanager
def _users(data_dir: Path) -> Iterator["Users"]:
    from cpcscreen.service.records.users import Users

    with _opened(data_dir) as (_, database):
        yield Users(database)


@click.group()
def user() -> None:
    """Create, list and revoke a server's users. Run it where the data folder is."""


@click.group()
def token() -> None:
    """Create, list and revoke a server's tokens. Run it where the data folder is."""


_max_disk = click.option(
    "--max-disk", type=parse_size, metavar="SIZE", help="In place of the server's --max-user-disk."
)
_max_jobs = click.option("--max-jobs", type=int, help="In place of the server's --max-user-jobs.")


@user.command("create")
@click.argument("name")
@click.option("--admin", is_flag=True, help="May manage users and tokens, and cancel anyone's work.")
@_max_disk
@_max_jobs
@_data_dir
def create_user(data_dir: Path, **fields: Any) -> None:
    """Add a user, and print their token."""
    from cpcscreen.service.records.users import NewUser

    with _users(data_dir) as users:
        click.echo(users.create(NewUser.parse(fields)).token)


@user.command("limit")
@click.argument("name")
@_max_disk
@_max_jobs
@_data_dir
def limit_user(name: str, data_dir: Path, **limits: Any) -> None:
    """Change a user's limits."""
    from cpcscreen.service.records.users import UserLimits

    with _users(data_dir) as users:
        users.set_limits(name, UserLimits.parse(given(limits)))


@user.command("list")
@_data_dir
def list_users(data_dir: Path) -> None:
    """List the users."""
    with _users(data_dir) as users:
        _print_rows([one.model_dump() for one in users.all()])


@user.command("revoke")
@click.argument("name")
@_data_dir
def revoke_user(name: str, data_dir: Path) -> None:
    """Revoke all of a user's tokens, and cancel their jobs. Their data stays."""
    with _users(data_dir) as users:
        users.revoke(name)


@token.command("create")
@click.argument("name")
@click.option("--label", default="", help="What it is for.")
@_data_dir
def create_token(name: str, label: str, data_dir: Path) -> None:
    """Print a new token for the user NAME."""
    with _users(data_dir) as users:
        click.echo(users.create_token(name, label).token)


@token.command("list")
@_data_dir
def list_tokens(data_dir: Path) -> None:
    """List the tokens by id. The tokens themselves are not kept."""
    with _users(data_dir) as users:
        _print_rows([one.model_dump() for one in users.tokens()])


@token.command("revoke")
@click.argument("token_id")
@_data_dir
def revoke_token(token_id: str, data_dir: Path) -> None:
    """Revoke the token with this id."""
    with _users(data_dir) as users:
        users.revoke_token(token_id)


@click.group()
def unclaimed() -> None:
    """Datasets and results that were set aside because the database does not know them."""


@unclaimed.command("list")
@_data_dir
def list_unclaimed(data_dir: Path) -> None:
    """List them, with their former owners where those are known."""
    from cpcscreen.service.unclaimed import listing

    with _opened(data_dir) as (folder, _):
        _print_rows(rows := listing(folder))
    if not rows:
        note("Nothing has been set aside. The server does that when it starts.")


@unclaimed.command("give")
@click.argument("name")
@click.argument("ids", nargs=-1)
@_data_dir
def give_unclaimed(name: str, ids: tuple[str, ...], data_dir: Path) -> None:
    """Hand the stores IDS to the user NAME, or with no IDS all that were theirs. They become private."""
    from cpcscreen.service.unclaimed import find, give, listing

    with _opened(data_dir) as (folder, database):
        chosen = list(ids) or [
            row["id"] for row in listing(folder) if row["owner"] == name and row["kind"] != "unknown"
        ]
        if not chosen:
            raise InputError(f"No unclaimed store is known to have belonged to {name}. Name the stores by their ids.")
        for store in find(folder, chosen):
            click.echo(give(folder, database, name, store))


@unclaimed.command("delete")
@click.argument("ids", nargs=-1, required=True)
@_data_dir
def delete_unclaimed(ids: tuple[str, ...], data_dir: Path) -> None:
    """Delete the stores IDS for good."""
    from cpcscreen.service.unclaimed import find

    with _opened(data_dir) as (folder, _):
        for store in find(folder, list(ids)):
            folder.discard(store)


@unclaimed.command("collect")
@_data_dir
def collect_unclaimed(data_dir: Path) -> None:
    """For a lost database with no backup: start an empty one, and set every store aside."""
    from cpcscreen.service.records.data_folder import DataFolder
    from cpcscreen.service.unclaimed import collect

    collect(DataFolder(data_dir))
    note("Now make the users again with `cpcscreen user create`, and hand back their stores with `unclaimed give`.")


def _print_rows(rows: list[dict[str, Any]]) -> None:
    for cells in [*rows[:1], *(row.values() for row in rows)]:
        click.echo("\t".join("" if cell is None else repr(str(cell))[1:-1] for cell in cells))


COMMANDS = [serve, user, token, backup, unclaimed]
