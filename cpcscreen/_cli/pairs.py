"""The command that tests all pairs."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import cpcscreen
from cpcscreen._cli.console import execution, note, note_variables, write_out
from cpcscreen._cli.flags import execution_flags, flags_for, given, samples_flag, server_flag, storage_flag
from cpcscreen._cli.screening import check_destinations, follow, refuse_local_flags, uploaded
from cpcscreen.engine.pairs.options import PairOptions
from cpcscreen.storage.read_options import OPTIONS_FOR_ANY_MATRIX, ReadOptions

if TYPE_CHECKING:
    from cpcscreen._pairs import PairResult
    from cpcscreen.engine.pairs.view import Table

_PATH = click.Path(path_type=Path)


@click.command()
@click.argument("features")
@click.argument("responses")
@flags_for(PairOptions)
@click.option("--out", multiple=True, type=_PATH, help="Write the kept pairs (.tsv, .csv), or all tables (.zarr).")
@click.option("--by-response", multiple=True, type=_PATH, help="Write the table of responses (.tsv, .csv).")
@click.option("--features-out", multiple=True, type=_PATH, help="Write the annotations of the features in those two.")
@samples_flag
@storage_flag
@flags_for(ReadOptions, leave_out=set(ReadOptions.model_fields) - set(OPTIONS_FOR_ANY_MATRIX))
@execution_flags
@server_flag
def pairs(features: str, responses: str, server: str | None, **keywords: Any) -> None:
    """Test every response in RESPONSES against every feature in FEATURES, as in QTL mapping.

    Each is a file in any readable format, an imported store, or with --server a dataset's id.
    With no file to write, a terminal gets the best responses and a pipe gets the kept pairs.
    """
    from cpcscreen._pairs import DELIMITERS

    flags: dict[Table, str] = {"table": "out", "by_response": "by_response", "features": "features_out"}
    files = [(path, table) for table, flag in flags.items() for path in keywords.pop(flag)]
    keywords, paths = given(keywords), [path for path, _ in files]
    check_destinations(paths, [features, responses, *keywords.get("samples", [])], DELIMITERS)
    if len({path.resolve() for path in paths}) < len(paths):
        raise cpcscreen.InputError("Each table needs a file of its own.")
    if server:
        _deliver(_on_server(server, features, responses, keywords), files)
        return
    with execution(keywords):
        _deliver(cpcscreen.pairs(features, responses, **keywords), files)


def _on_server(url: str, features: str, responses: str, keywords: dict[str, Any]) -> Any:
    refuse_local_flags(keywords)
    job = PairOptions.take_from(keywords).model_dump(exclude_unset=True)
    with cpcscreen.Client(url, progress=sys.stderr.isatty()) as client:
        responses = uploaded(client, responses, keywords)
        return follow(client, url, client.submit_pairs(uploaded(client, features, {}), responses, **job))


def _deliver(result: "PairResult", files: list[tuple[Path, "Table"]]) -> None:
    from cpcscreen.engine.output.delimited import delimited

    view = result._view
    for path, table in files:
        result.save(path, table=table)
    if not files and sys.stdout.isatty():
        click.echo(repr(result))
        note("For the whole tables, add --out PAIRS.tsv and --by-response RESPONSES.tsv.")
        return
    if not files:
        write_out(delimited(view.frames("table", view.rows_of("table"))))
    note_variables(view.data.attributes["variables"])
    note(f"{view.headline} {result.description}")


COMMANDS = [pairs]
