"""The commands that look closer at features and results."""

from pathlib import Path
from typing import Any

import click

import cpcscreen
from cpcscreen._cli.console import execution, show_report
from cpcscreen._cli.flags import execution_flags, flags_for, given, input_flags, json_flag, split_list
from cpcscreen._cli.screening import check_destinations
from cpcscreen.engine.planning.options import Analysis, OutlierOptions, PredictionOptions, ProfileOptions, Rule

_FOR_SCREENS_ONLY = {"method", "confounders", "min_nonzero", "each_group"}


@click.command()
@click.option("--features", required=True, multiple=True, metavar="A,B", help="The two features.")
@flags_for(Analysis, leave_out=_FOR_SCREENS_ONLY | {"test"})
@json_flag
@input_flags
def compare(matrix: str, features: tuple[str, ...], as_json: bool, **keywords: Any) -> None:
    """Test whether two features of MATRIX are equally strongly associated with a response."""
    names = [name for text in features for name in split_list(text)]
    found = cpcscreen.compare(matrix, features=names, **given(keywords))
    show_report(found, as_json, **{name: value for name, value in vars(found).items() if name != "warnings"})


@click.command()
@click.option("--feature", required=True, help="The feature's id.")
@flags_for(ProfileOptions, leave_out=_FOR_SCREENS_ONLY | {"tau", "iota"})
@json_flag
@input_flags
def profile(matrix: str, as_json: bool, **keywords: Any) -> None:
    """Show one feature's rho at every pair of levels. --json adds its values, for plotting."""
    found = cpcscreen.profile(matrix, **given(keywords))
    show_report(found, as_json, found.grid)


@click.command()
@click.argument("result")
@click.option("--response", help="One of the result's responses.")
@json_flag
def calibration(result: str, response: str | None, as_json: bool) -> None:
    """Check the p-values of a RESULT saved as .zarr: its inflation factor and QQ points."""
    from cpcscreen._api import open_screen

    opened = open_screen(result)
    found = (opened if response is None else opened[response]).calibration()
    show_report(
        found,
        as_json,
        found.qq,
        n_tested=found.n_tested,
        inflation=found.inflation,
        median_inflation=found.median_inflation,
    )


@click.command()
@click.option(
    "--by",
    type=click.Choice(["feature", "sample"]),
    default="feature",
    show_default=True,
    help="Which table.",
)
@flags_for(OutlierOptions)
@json_flag
@input_flags
@execution_flags
def outliers(matrix: str, by: str, as_json: bool, **keywords: Any) -> None:
    """Count the outliers in MATRIX, to see whether a robust method is needed."""
    keywords = given(keywords)
    with execution(keywords):
        found = cpcscreen.outliers(matrix, **keywords)
    figures = {name: getattr(found, name) for name in ("n_features", "n_assessable", "n_affected", "share_affected")}
    show_report(found, as_json, found.features if by == "feature" else found.samples, **figures)


@click.command()
@click.option("--out", type=click.Path(dir_okay=False, path_type=Path), help="Write the scores to this .tsv or .csv.")
@flags_for(OutlierOptions)
@json_flag
@input_flags
@execution_flags
def pca(matrix: str, out: Path | None, as_json: bool, **keywords: Any) -> None:
    """Find the samples' principal components, and the sheet columns that they follow, such as a batch."""
    from cpcscreen._saving import write_whole
    from cpcscreen.engine.output.delimited import delimited

    keywords = given(keywords)
    if out and out.suffix.lower() not in (".tsv", ".csv"):
        raise cpcscreen.InputError("--out must end in .tsv or .csv.")
    check_destinations([out] if out else [], [matrix, *keywords.get("samples", []), keywords.get("annotations")])
    with execution(keywords):
        found = cpcscreen.pca(matrix, **keywords)
    if out:
        write_whole(out, delimited([found.scores], "," if out.suffix.lower() == ".csv" else "\t"))
    lines = {
        row.component: f"{row.variance_share:.1%} of the variance" + f", follows {row.follows}" * bool(row.follows)
        for row in found.components.itertuples()
    }
    show_report(found, as_json, None if out else found.scores, **lines)


@click.command("prediction-error")
@flags_for(PredictionOptions, leave_out={"each_group"})
@json_flag
@input_flags
@execution_flags
def prediction_error(matrix: str, as_json: bool, **keywords: Any) -> None:
    """Estimate how well the selected features (the top 10 by default) predict held-out samples."""
    keywords = given(keywords)
    with execution(keywords):
        found = cpcscreen.prediction_error(matrix, **keywords)
    show_report(
        found,
        as_json,
        found.signature,
        **{
            name: value
            for name, value in vars(found).items()
            if name not in ("splits", "warnings", "signature") and value is not None
        },
    )


@click.command()
@click.argument("results", nargs=-1, required=True)
@flags_for(Rule)
def overlap(results: tuple[str, ...], **rule: Any) -> None:
    """Count the selected features that RESULTS, saved as .zarr, have in common."""
    from cpcscreen._api import open_screen

    table = cpcscreen.overlap({path: open_screen(path).select(**given(rule)) for path in results})
    show_report(None, False, table.reset_index(names="(result)"))


COMMANDS = [compare, profile, calibration, outliers, pca, prediction_error, overlap]
