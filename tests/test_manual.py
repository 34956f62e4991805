"""The manual's examples run, and its lists are complete."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import httpx
import pytest

import cpcscreen
from cpcscreen._cli import main
from cpcscreen.engine.pairs.options import PairOptions
from cpcscreen.engine.planning.methods import METHODS
from cpcscreen.engine.planning.options import Options
from cpcscreen.service.settings import Settings
from cpcscreen.storage.read_options import Limits, ReadOptions
from tests.shared_data import ROOT, require, shared

COMMANDS = [name for name, command in main.commands.items() if not command.hidden]


def text_of(page):
    return (ROOT / page).read_text()


def examples(page, language):
    found = re.findall(rf"```{language}\n(.*?)```", text_of(page), re.DOTALL)
    assert found
    return [example for example in found if not example.startswith("make ")]


@pytest.fixture(scope="module")
def run(server, tmp_path_factory):
    """Runs a page's examples in the folder where the tutorial's commands were run."""
    folder = tmp_path_factory.mktemp("manual")
    environment = {"CPCSCREEN_TOKEN": server.new_user().token, "MPLBACKEND": "Agg"}
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    interpreters = {"sh": ["bash", "-e", "-o", "pipefail"], "python": [sys.executable], "r": ["Rscript"]}

    def run_examples(page, language, files=()):
        for path in files:
            shutil.copyfile(path, folder / path.name)
        script = folder / f"example.{language}"
        script.write_text("\n".join(examples(page, language)).replace("http://127.0.0.1:8000", server.url))
        done = subprocess.run(
            [*interpreters[language], script], cwd=folder, env=os.environ | environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout + done.stderr

    assert "74 of 1,600" in run_examples("docs/tutorial.md", "sh")
    return run_examples


@pytest.mark.parametrize(
    ("page", "language", "shows"),
    [
        ("README.md", "sh", "selected by fdr = 0.05"),
        ("README.md", "python", "'38319_at'"),
        ("docs/tutorial.md", "python", "74 of 1,600"),
        ("docs/usage.md", "python", "selected by fdr = 0.01"),
        ("docs/usage.md", "sh", "Y: 4 of 500"),
    ],
)
def test_examples(run, page, language, shows):
    assert shows in run(page, language)


@pytest.mark.parametrize(("language", "shows"), [("sh", "170 of 389"), ("python", "ENSG00000260065.1")])
def test_the_examples_of_qtl_mapping(run, language, shows):
    assert shows in run("docs/qtl.md", language, shared("data/geuvadis").iterdir())


def test_the_curl_example(run):
    require(shutil.which("curl") and shutil.which("jq"), "curl or jq is not installed")
    assert '"n_tested":1600' in run("docs/rest.md", "sh")


def test_the_r_example(run):
    if (
        not shutil.which("Rscript")
        or subprocess.run(["Rscript", "-e", "library(httr)"], capture_output=True).returncode
    ):
        pytest.skip("R and its package httr are not installed")
    assert "Error" not in run("docs/rest.md", "r")


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("usage", [*Options.model_fields, *COMMANDS, *set(cpcscreen.__all__) - {"PairResult", "Result", "Threshold"}]),
        ("qtl", PairOptions.model_fields),
        ("choosing", METHODS),
        ("inputs", ReadOptions.model_fields),
        ("settings", [f"CPCSCREEN_{name.upper()}" for name in (*Settings.model_fields, *Limits.model_fields)]),
    ],
)
def test_every_name_is_in_the_manual(page, names):
    assert [name for name in names if f"`{name}`" not in text_of(f"docs/{page}.md")] == []


def test_every_route_is_in_the_manual(server):
    paths = httpx.get(f"{server.url}/openapi.json", trust_env=False).json()["paths"]
    routes = {
        f"{method.upper()} {re.sub(r'[a-z]+_id', 'id', path.removeprefix('/api/v1'))}"
        for path in paths
        for method in paths[path]
    }
    listed = set(re.findall(r"`((?:GET|POST|PUT|PATCH|DELETE) /\S+)`", text_of("docs/rest.md")))
    assert {re.sub(r"results\..*", "results.tsv", route) for route in routes} == listed


def test_links_lead_somewhere():
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        for target, anchor in re.findall(r"\]\(([\w./-]+)#?([\w-]*)\)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(), re.MULTILINE) if anchor else [""]
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
