"""What the commands that work on a server's data folder share."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from cpcscreen.service.refusals import RefusedError
from cpcscreen.service.settings import Settings
from cpcscreen.storage.errors import InputError

if TYPE_CHECKING:
    from cpcscreen.service.keeper import Keeper

data_dir_flag = click.option(
    "--data-dir",
    type=click.Path(path_type=Path),
    default=Settings.model_fields["data_dir"].default,
    envvar="CPCSCREEN_DATA_DIR",
    show_default=True,
    help="The server's data folder.",
)


@contextmanager
def opened(data_dir: Path) -> Iterator["Keeper"]:
    from cpcscreen.service.keeper import Keeper

    with closing(Keeper(data_dir)) as keeper:
        try:
            yield keeper
        except RefusedError as error:
            raise InputError(error.detail) from None


def print_rows(rows: list[dict[str, Any]]) -> None:
    for cells in [*rows[:1], *(row.values() for row in rows)]:
        click.echo("\t".join("" if cell is None else repr(str(cell))[1:-1] for cell in cells))
