"""The commands for a server's users, tokens and audit table."""

from pathlib import Path
from typing import Any

import click

from cpcscreen._cli.data_folder import data_dir_flag, opened, print_rows
from cpcscreen._cli.flags import given
from cpcscreen.service.settings import parse_size


@click.group()
def user() -> None:
    """Look after a server's users. Run it where the data folder is."""


@click.group()
def token() -> None:
    """Create, list and revoke a server's tokens. Run it where the data folder is."""


_max_disk = click.option(
    "--max-disk", type=parse_size, metavar="SIZE", help="In place of the server's --max-user-disk."
)
_max_jobs = click.option("--max-jobs", type=int, help="In place of the server's --max-user-jobs.")
_expiry = click.option("--expires-in-days", type=float, metavar="DAYS", help="Default: the token does not expire.")


@user.command("create")
@click.argument("name")
@click.option("--admin", is_flag=True, help="May manage users and tokens, and cancel anyone's work.")
@_max_disk
@_max_jobs
@_expiry
@data_dir_flag
def create_user(data_dir: Path, **fields: Any) -> None:
    """Add a user, and print their token."""
    from cpcscreen.service.records.users import NewUser

    with opened(data_dir) as keeper:
        click.echo(keeper.users.create(keeper.actor, NewUser.parse(fields)).token)


def _update(name: str, data_dir: Path, fields: dict[str, Any]) -> None:
    from cpcscreen.service.records.users import UserChange

    with opened(data_dir) as keeper:
        keeper.users.update(keeper.actor, name, UserChange.parse(fields))


@user.command("limit")
@click.argument("name")
@_max_disk
@_max_jobs
@data_dir_flag
def limit_user(name: str, data_dir: Path, **limits: Any) -> None:
    """Change a user's limits."""
    _update(name, data_dir, given(limits))


@user.command("admin")
@click.argument("name")
@click.argument("is_admin", type=bool, metavar="yes|no")
@data_dir_flag
def set_admin(name: str, is_admin: bool, data_dir: Path) -> None:
    """Give a user admin rights, or take them away."""
    _update(name, data_dir, {"admin": is_admin})


@user.command("list")
@data_dir_flag
def list_users(data_dir: Path) -> None:
    """List the users."""
    with opened(data_dir) as keeper:
        print_rows([one.model_dump() for one in keeper.users.all()])


@user.command("revoke")
@click.argument("name")
@data_dir_flag
def revoke_user(name: str, data_dir: Path) -> None:
    """End a user's access, and stop their jobs and imports. Their data stays."""
    with opened(data_dir) as keeper:
        keeper.changes.revoke_user(keeper.actor, name)


@user.command("unshare")
@click.argument("name")
@data_dir_flag
def unshare_data(name: str, data_dir: Path) -> None:
    """Make all of a revoked user's datasets and jobs private."""
    with opened(data_dir) as keeper:
        keeper.changes.unshare_all(keeper.actor, name)


@user.command("delete-data")
@click.argument("name")
@data_dir_flag
def delete_data(name: str, data_dir: Path) -> None:
    """Delete all of a revoked user's datasets and jobs, for good."""
    with opened(data_dir) as keeper:
        keeper.changes.delete_all(keeper.actor, name)


@user.command("delete")
@click.argument("name")
@data_dir_flag
def delete_user(name: str, data_dir: Path) -> None:
    """Delete a user who has no datasets or jobs."""
    with opened(data_dir) as keeper:
        keeper.users.delete(keeper.actor, name)


@token.command("create")
@click.argument("name")
@click.option("--label", default="", help="What it is for.")
@_expiry
@data_dir_flag
def create_token(name: str, data_dir: Path, **fields: Any) -> None:
    """Print a new token for the user NAME. A revoked user has access again with it."""
    from cpcscreen.service.records.tokens import TokenRequest

    with opened(data_dir) as keeper:
        click.echo(keeper.users.tokens.create(keeper.actor, TokenRequest.parse({"user": name, **fields})).token)


@token.command("list")
@data_dir_flag
def list_tokens(data_dir: Path) -> None:
    """List the tokens by id. The tokens themselves are not kept."""
    with opened(data_dir) as keeper:
        print_rows([one.model_dump() for one in keeper.users.tokens.all()])


@token.command("revoke")
@click.argument("token_id")
@data_dir_flag
def revoke_token(token_id: str, data_dir: Path) -> None:
    """Revoke the token with this id."""
    with opened(data_dir) as keeper:
        keeper.users.tokens.revoke(keeper.actor, token_id)


@click.command()
@click.option("--user", "name", metavar="NAME", help="Only what this user did.")
@click.option("--target", metavar="ID", help="Only what was done to this dataset, job, token or user.")
@click.option("--limit", type=click.IntRange(0, 2**53), default=100, show_default=True, help="The most entries.")
@data_dir_flag
def audit(name: str | None, target: str | None, limit: int, data_dir: Path) -> None:
    """List who changed what on a server, newest first. Run it where the data folder is."""
    from cpcscreen.service.records.audit import entries

    with opened(data_dir) as keeper:
        print_rows([entry.model_dump() for entry in entries(keeper.database, limit, 0, name, target)[0]])


COMMANDS = [user, token, audit]
