"""The commands that screen, and those that work on a saved result."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import cpcscreen
from cpcscreen._cli.console import execution, note, write_out
from cpcscreen._cli.flags import execution_flags, flags_for, given, input_flags
from cpcscreen.engine.options import Options, Rule

if TYPE_CHECKING:
    from cpcscreen._result import Result

_out_flag = click.option(
    "--out",
    multiple=True,
    type=click.Path(path_type=Path),
    help="Write the result here, as the name's ending says: .tsv, .csv or .zarr (to open again). May be repeated.",
)


@click.command()
@flags_for(Options)
@_out_flag
@input_flags
@execution_flags
def screen(matrix: str, out: tuple[Path, ...], **keywords: Any) -> None:
    """Rank the features of MATRIX by their association with a response.

    MATRIX is a file in any readable format, or an imported store. Without --out, a terminal gets a
    short table and a pipe gets the whole one.
    """
    keywords = given(keywords)
    _check_destinations(out, [matrix, keywords.get("samples"), keywords.get("annotations")])
    with execution(keywords):
        _deliver(cpcscreen.screen(matrix, **keywords), out)


@click.command()
@click.argument("result")
@flags_for(Rule)
@_out_flag
def select(result: str, out: tuple[Path, ...], **rule: Any) -> None:
    """Apply another selection rule to a RESULT saved as .zarr, without screening again."""
    _check_destinations(out, [])
    _deliver(cpcscreen.open_result(result).select(**given(rule)), out)


def _check_destinations(out: tuple[Path, ...], inputs: list[str | None]) -> None:
    from cpcscreen._saving import check_destination

    for path in out:
        check_destination(path)
        if path.resolve() in [Path(name).resolve() for name in inputs if name]:
            raise cpcscreen.InputError(f"{str(path)!r} is one of the input files. Choose another name for --out.")


def _deliver(result: "Result", out: tuple[Path, ...]) -> None:
    from cpcscreen.engine.exports import delimited

    for path in out:
        result.save(path)
    if not out and sys.stdout.isatty():
        click.echo(repr(result))
        note("For the whole table, add --out FILE.tsv.")
        return
    if not out:
        write_out(delimited(result._results.frames(result._shown)))
    for response in result.responses[:10]:
        note(f"{response}: {result[response].threshold}")


COMMANDS = [screen, select]
