"""The command line. Each command imports the heavy libraries only when it runs."""

import click

from cpcscreen import __version__
from cpcscreen._cli import analyses, datasets, demo, screening, serving
from cpcscreen._cli.console import Commands


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="cpcscreen")
def main() -> None:
    """Robust feature screening by copula correlation and copula partial correlation."""


for _module in (analyses, datasets, demo, screening, serving):
    for _command in _module.COMMANDS:
        main.add_command(_command)
