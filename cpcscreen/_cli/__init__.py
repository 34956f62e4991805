"""The command line. Each command imports the heavy libraries only when it runs."""

import click

from cpcscreen import __version__
from cpcscreen._cli import datasets, screening
from cpcscreen._cli.console import Commands


@click.group(
    cls=Commands,
    commands=[screening.screen, screening.select, datasets.import_],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(__version__, prog_name="cpcscreen")
def main() -> None:
    """Robust feature screening by copula correlation and copula partial correlation."""
