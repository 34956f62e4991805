"""The wheel and the compose file. tests/containers runs them."""

import re
import shutil
import subprocess
import sys
import zipfile

import pytest
import yaml

from tests.shared_data import ROOT, require

FOLDERS = {
    "cpcscreen": "cpcscreen",
    "engine": "cpcscreen/engine",
    "service": "cpcscreen/service",
    "storage": "cpcscreen/storage",
}
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """What .dockerignore lets into the image."""
    folder = tmp_path_factory.mktemp("source")
    for name in re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE):
        if name == "wheels":
            continue
        (folder / name).parent.mkdir(exist_ok=True)
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
        else:
            shutil.copy(ROOT / name, folder / name)
    return folder


@pytest.fixture(scope="module")
def wheel(source, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run(
        [*PIP, "wheel", "--no-deps", "--no-index", "--no-build-isolation", "--wheel-dir", folder, source], check=True
    )
    return next(folder.glob("*.whl"))


def test_the_wheel_holds_every_source_and_static_file(source, wheel):
    files = {
        f"{package}/{path.relative_to(source / folder)}"
        for folder, package in FOLDERS.items()
        for path in (source / folder).rglob("*.*")
    }
    assert files == {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name}
    assert sum(path.stat().st_size for path in (source / "service/demo").iterdir()) < 10**6


def test_the_compose_file_is_valid_and_publishes_only_the_api():
    assert [name for name, service in COMPOSE["services"].items() if "ports" in service] == ["api"]
    assert all({"healthcheck", "restart", "mem_limit"} <= set(service) for service in COMPOSE["services"].values())
    assert re.findall(r"^USER (.*)", (ROOT / "deploy/Dockerfile").read_text(), re.MULTILINE) == ["10001"]
    require(shutil.which("docker-compose"), "docker-compose is not installed")
    subprocess.run(["docker-compose", "--file", ROOT / "docker-compose.yml", "config", "--quiet"], check=True)
