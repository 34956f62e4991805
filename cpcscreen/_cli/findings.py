"""The commands that take a saved result further: its figures, its gene sets, and its replication."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import click

import cpcscreen
from cpcscreen._cli.console import note, show_report
from cpcscreen._cli.flags import annotations_flag, flags_for, json_flag
from cpcscreen._cli.screening import check_destinations, saved_result
from cpcscreen.engine.planning.options import Rule
from cpcscreen.storage.errors import examples

_TABLES, _FIGURES = (".tsv", ".csv"), (".svg", ".png")
_response_flag = click.option("--response", help="One of the result's responses.")
_label_flag = click.option("--label", metavar="ANNOTATION", help="What names the genes.  [default: their symbols]")
_out_flag = click.option(
    "--out",
    multiple=True,
    type=click.Path(dir_okay=False, path_type=Path),
    help="Write the table (.tsv, .csv) or the figure (.svg, .png). May be repeated.",
)


@click.command()
@click.argument("result")
@click.option(
    "--kind", type=click.Choice(["volcano", "manhattan", "qq", "histogram"]), default="volcano", show_default=True
)
@click.option("--names", multiple=True, metavar="LIST", help="The ids or symbols to write, in place of the top ones.")
@click.option("--gmt", metavar="FILE", help="The collection that has --gene-set.")
@click.option("--gene-set", metavar="NAME", help="Mark this set's members.")
@click.option("--out", required=True, type=click.Path(dir_okay=False, path_type=Path), help="A .svg or .png file.")
@flags_for(Rule)
@_response_flag
@_label_flag
@annotations_flag
def plot(
    result: str, kind: str, names: tuple[str, ...], gmt: str | None, gene_set: str | None, out: Path, label: str | None,
    **keywords: Any,
) -> None:  # fmt: skip
    """Draw a figure of a RESULT saved as .zarr. The figures of a gene's values are in a screen's report."""
    from cpcscreen.engine.screening.searching import names_in

    chosen = tuple(name for text in names for name in names_in(text))
    _require_endings((out,), _FIGURES, keywords)
    _write(
        (out,),
        None,
        *_figure(saved_result(result, **keywords), kind, gmt, label=label, names=chosen, gene_set=gene_set),
    )


@click.command("gene-sets")
@click.argument("result")
@click.argument("gmt")
@_out_flag
@_response_flag
@_label_flag
@annotations_flag
def gene_sets(result: str, gmt: str, out: tuple[Path, ...], label: str | None, **keywords: Any) -> None:
    """Test which sets of a GMT file stand out in a RESULT saved as .zarr."""
    _require_endings(out, _TABLES + _FIGURES, keywords)
    if len((opened := saved_result(result, **keywords)).responses) > 1:
        raise cpcscreen.InputError(
            f"This result has several rankings. Give --response, one of {examples(opened.responses)}."
        )
    table = cpcscreen.gene_sets(opened, gmt, label=label)
    note(table.attrs["description"])
    _write(out, table, *_figure(opened, "gene_sets", gmt, label=label))
    show_report(None, False, None if out else table)


@click.command()
@click.argument("first")
@click.argument("second")
@_out_flag
@flags_for(Rule)
@click.option("--response", help="One of the responses, in each result that has several.")
@annotations_flag
@json_flag
def replication(
    first: str, second: str, out: tuple[Path, ...], response: str | None, as_json: bool, **keywords: Any
) -> None:
    """Say how the features that FIRST selects fare in SECOND. Both are results saved as .zarr."""
    from cpcscreen.engine.figures.replication import INCHES, draw_replication

    _require_endings(out, _TABLES + _FIGURES, keywords)
    opened = saved_result(first, None, **keywords), saved_result(second, None)
    has_no_choice = all(len(one.responses) == 1 for one in opened)
    found = cpcscreen.replication(
        *(one[response] if response and (has_no_choice or len(one.responses) > 1) else one for one in opened)
    )
    _write(out, found.table, partial(draw_replication, compared=found._compared), INCHES)
    show_report(found._compared.replication, as_json, None if out else found.table, verdict=found.verdict)


def _figure(result: "cpcscreen.Result", kind: str, gmt: str | None, **asked: Any) -> tuple[Callable[[Any], Any], Any]:
    from cpcscreen._arguments import as_gene_sets
    from cpcscreen.engine.figures.catalogue import RESULT_PLOTS
    from cpcscreen.engine.figures.request import Asked

    def draw(axes: Any) -> Any:
        sets = None if gmt is None else as_gene_sets(gmt)
        return RESULT_PLOTS[kind].draw(axes, Asked(result._results, result._only(), sets=sets, **asked))

    return draw, RESULT_PLOTS[kind].inches


def _require_endings(out: tuple[Path, ...], endings: tuple[str, ...], keywords: dict[str, Any]) -> None:
    for path in out:
        if path.suffix.lower() not in endings:
            raise cpcscreen.InputError(f"--out must end in {', '.join(endings[:-1])} or {endings[-1]}.")
    check_destinations(out, [keywords["annotations"]], endings)


def _write(out: tuple[Path, ...], table: Any, draw: Callable[[Any], Any], inches: tuple[float, float]) -> None:
    from cpcscreen._arguments import warn_of
    from cpcscreen._saving import write_whole
    from cpcscreen.engine.figures.catalogue import picture
    from cpcscreen.engine.output.delimited import delimited

    for path in out:
        if (ending := path.suffix.lower()) in _TABLES:
            write_whole(path, delimited([table], "," if ending == ".csv" else "\t"))
        else:
            write_whole(path, [(drawn := picture(draw, inches, ending[1:])).content])
            note(drawn.caption)
            warn_of(drawn.warnings)


COMMANDS = [plot, gene_sets, replication]
