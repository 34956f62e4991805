"""The commands that screen, and those that work on a saved result."""

import re
import sys
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import cpcscreen
from cpcscreen._cli.console import execution, note, note_variables, show_report, write_out
from cpcscreen._cli.flags import Command, annotations_flag, execution_flags, flags_for, given, input_flags, server_flag
from cpcscreen.engine.planning.options import Options, Rule

if TYPE_CHECKING:
    from cpcscreen._result import Result


def _output_flags(command: Command) -> Command:
    command = click.option("--label", metavar="ANNOTATION", help="Use this in place of the ids in .txt and .rnk.")(
        command
    )
    about = (
        "Write what the name ends in: the table (.tsv, .csv, .xlsx), the selected ids (.txt), a ranked list (.rnk), "
        "a report (.html), or a store to open again (.zarr). May be repeated."
    )
    return click.option("--out", multiple=True, type=click.Path(path_type=Path), help=about)(command)


@click.command()
@flags_for(Options)
@_output_flags
@input_flags
@execution_flags
@server_flag
def screen(matrix: str, out: tuple[Path, ...], label: str | None, server: str | None, **keywords: Any) -> None:
    """Rank the features of MATRIX by their association with a response.

    MATRIX is a file in any readable format, an imported store, or with --server a dataset's id.
    Without --out, a terminal gets a short table and a pipe gets the whole one.
    """
    keywords = given(keywords)
    check_destinations(out, [matrix, *keywords.get("samples", []), keywords.get("annotations")])
    if server:
        _deliver(_screen_on_server(server, matrix, keywords), out, label)
        return
    with execution(keywords):
        _deliver(cpcscreen.screen(matrix, **keywords), out, label)


def _screen_on_server(url: str, matrix: str, keywords: dict[str, Any]) -> "Result":
    refuse_local_flags(keywords)
    job = {name: keywords.pop(name) for name in Options.model_fields if name in keywords}
    Options.parse(job)  # before the upload
    with cpcscreen.Client(url, progress=sys.stderr.isatty()) as client:
        result: Result = follow(client, url, client.submit(uploaded(client, matrix, keywords), **job))
        return result


def refuse_local_flags(keywords: dict[str, Any]) -> None:
    if local := [name for name in ("scheduler", "threads", "block_size", "storage_options") if name in keywords]:
        raise cpcscreen.InputError(f"--{local[0].replace('_', '-')} does not apply with --server.")


def uploaded(client: "cpcscreen.Client", matrix: str, keywords: dict[str, Any]) -> str:
    """The id of a dataset, which `matrix` may be already."""
    if keywords or Path(matrix).exists() or not re.fullmatch("[0-9a-f]{16}", matrix):
        matrix = client.upload(matrix, **keywords)
        note(f"Uploaded as the dataset {matrix}. Give that in place of the files next time.")
    return matrix


def follow(client: "cpcscreen.Client", url: str, job: str) -> Any:
    note(f"The job is at {url.rstrip('/')}/#/jobs/{job}")
    return client.wait(job)


@click.command()
@click.argument("result")
@flags_for(Rule)
@click.option("--response", help="Only this one of the result's responses.")
@click.option("--search", metavar="TEXT", help="Print only the rows with this text, or with one of a list of names.")
@annotations_flag
@_output_flags
def select(result: str, search: str | None, out: tuple[Path, ...], label: str | None, **keywords: Any) -> None:
    """Write out a RESULT saved as .zarr, under its own selection rule or another. Nothing is screened again."""
    check_destinations(out, [keywords["annotations"]])
    if search and out:
        raise cpcscreen.InputError("--search prints its rows, so it takes no --out. Send them to a file with >.")
    if search:
        show_report(None, False, saved_result(result, **keywords).search(search))
    else:
        _deliver(saved_result(result, **keywords), out, label)


def saved_result(path: str, response: str | None, annotations: str | None = None, **rule: Any) -> "Result":
    from cpcscreen._api import open_screen

    opened = open_screen(path, annotations)
    return (opened if response is None else opened[response]).select(**given(rule))


def check_destinations(out: Sequence[Path], inputs: list[str | None], suffixes: Collection[str] = ()) -> None:
    from cpcscreen._saving import check_destination

    for path in out:
        check_destination(path, suffixes)
        if path.resolve() in [Path(name).resolve() for name in inputs if name]:
            raise cpcscreen.InputError(f"{str(path)!r} is one of the input files. Choose another name for --out.")


def _deliver(result: "Result", out: tuple[Path, ...], label: str | None) -> None:
    from cpcscreen.engine.output.delimited import delimited

    for path in out:
        result.save(path, label=label)
    if not out and sys.stdout.isatty():
        click.echo(repr(result))
        note("For the whole table, add --out FILE.tsv.")
        return
    if not out:
        write_out(delimited(result._results.frames(result._shown)))
    note_variables(result._results.variables(result._shown))
    for response in result.responses[:10]:
        one = result[response]
        note(f"{response}: {one.threshold} {one._results.description(one._only())}".strip())
        if signals := one._signals_in_words(one._only()):
            note(signals)
    for line in result._about_all():
        note(line)


COMMANDS = [screen, select]
