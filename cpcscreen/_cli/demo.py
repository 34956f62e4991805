"""The whole path in one command: a server, an upload, two jobs over REST, and their answers."""

import os
import secrets
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click

import cpcscreen
from cpcscreen._cli.console import note
from cpcscreen.service import demo as data


@click.command()
@click.option(
    "--copy-to",
    type=click.Path(file_okay=False, path_type=Path),
    help="Only write the demo's files to this folder.",
)
def demo(copy_to: Path | None) -> None:
    """Start a server, screen the bundled leukemia data over REST, print the top genes, and stop."""
    if copy_to:
        _copy_files(copy_to)
        return
    note("Starting a server. The very first run also compiles the kernels, which may take a minute.")
    with (
        _temporary_server() as (url, token),
        cpcscreen.Client(url, token, progress=sys.stderr.isatty()) as client,
    ):
        dataset = client.upload(data.MATRIX, data.SAMPLES, name=data.NAME)
        subtype = client.screen(dataset, **data.SUBTYPE_QUESTION, method="auto", fdr=0.05)
        lineage = client.screen(dataset, "lineage", ["age", "sex"], contrast=["T", "B"], method="auto", fdr=0.05)
    click.echo(f"\n{data.NAME}\n\nWhich probes mark the BCR/ABL fusion, in B-cell disease?\n\n{subtype!r}\n")
    click.echo(f"And which tell T-cell from B-cell disease?\n\n{lineage!r}")


def _copy_files(folder: Path) -> None:
    sources = [data.MATRIX, data.SAMPLES, *data.MATRIX.parent.glob("*.txt")]
    if taken := [source.name for source in sources if (folder / source.name).exists()]:
        raise cpcscreen.InputError(f"{str(folder)!r} already has a file {taken[0]}. Choose another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for source in sources:
        (folder / source.name).write_bytes(source.read_bytes())


@contextmanager
def _temporary_server() -> Iterator[tuple[str, str]]:
    token = secrets.token_urlsafe(32)
    # The settings of someone's real server must not reach this one.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("CPCSCREEN_")}
    with (
        tempfile.TemporaryDirectory(prefix="cpcscreen-demo-") as folder,
        Path(folder, "log").open("w+") as log,
    ):
        command = [
            sys.executable,
            "-P",  # or in a checkout, its folder cpcscreen/ would hide the installed package
            "-m",
            "cpcscreen",
            "serve",
            "--data-dir",
            f"{folder}/data",
            "--port",
            "0",
            "--workers",
            "2",
        ]
        environment["CPCSCREEN_ADMIN_TOKEN"] = token
        with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, stderr=log, text=True) as server:
            try:
                announcement = server.stdout.readline() if server.stdout else ""
                if not announcement:
                    log.seek(0)
                    raise click.ClickException(f"The server did not start:\n{log.read()}")
                yield announcement.split()[-1], token
            finally:
                server.terminate()


COMMANDS = [demo]
