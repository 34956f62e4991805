"""The command line. Each command imports the heavy libraries only when it runs."""

import atexit
import gc

import click

from cpcscreen import __version__
from cpcscreen._cli import accounts, analyses, datasets, demo, findings, pairs, screening, serving
from cpcscreen._cli.console import Commands


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="cpcscreen")
def main() -> None:
    """Robust feature screening by copula correlation and copula partial correlation."""
    # Most of a short command's time goes to imports, whose objects the collector would walk again and again.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)


for _module in (accounts, analyses, datasets, demo, findings, pairs, screening, serving):
    for _command in _module.COMMANDS:
        main.add_command(_command)
