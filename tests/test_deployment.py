"""The wheel and the compose file. tests/containers runs them."""

import re
import shutil
import subprocess
import sys
import zipfile

import pytest
import yaml
from click.testing import CliRunner

from cpcscreen._cli import main
from cpcscreen.service.settings import Settings
from cpcscreen.storage.read_options import Limits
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
    lasting = [service for service in COMPOSE["services"].values() if service["restart"] != "no"]
    assert [{"healthcheck", "mem_limit"} <= set(service) for service in lasting] == [True] * 3
    assert re.findall(r"^USER (.*)", (ROOT / "deploy/Dockerfile").read_text(), re.MULTILINE) == ["10001"]
    require(shutil.which("docker-compose"), "docker-compose is not installed")
    subprocess.run(["docker-compose", "--file", ROOT / "docker-compose.yml", "config", "--quiet"], check=True)


def test_compose_passes_on_every_setting_that_it_does_not_fix():
    names = {f"CPCSCREEN_{name.upper()}" for name in (*Settings.model_fields, *Limits.model_fields)}
    fixed = {"CPCSCREEN_DATA_DIR", "CPCSCREEN_HOST", "CPCSCREEN_PORT", "CPCSCREEN_SCHEDULER"}
    assert names - set(COMPOSE["services"]["api"]["environment"]) == fixed


@pytest.mark.parametrize(
    ("line", "arrives", "fault"),
    [
        ("CPCSCREEN_ADMIN_TOKEN=abc$def", {"CPCSCREEN_ADMIN_TOKEN": "abc"}, "a $ in CPCSCREEN_ADMIN_TOKEN"),
        ('export CPCSCREEN_ADMIN_TOKEN="$def" # ours\r', {"CPCSCREEN_ADMIN_TOKEN": ""}, "a $ in"),
        ("CPCSCREEN_ADMIN_TOKEN='abc$def'", {"CPCSCREEN_ADMIN_TOKEN": "abc$def"}, None),
        ("#CPCSCREEN_PORT=1\nCPCSCREEN_HOST=\nOTHER=1", {}, None),
        ("BACKUPS_DIR=/mnt/x\nWORKER_MEMORY=3g", {}, "nearest is BACKUP_DIR"),
        ("CPCSCREEN_PORT=9000", {}, "Set PUBLISH_ON"),
        ("DASK_DISTRIBUTED__COMM__RETRY__COUNT=3", {}, "SETTINGS_FILE=.env"),
        ("", {"DASK_DISTRIBUTED__COMM__TLS__WORKER__KEY": "/nowhere/dask.key"}, "KEYS_DIR"),
        ("", {"CPCSCREEN_WORKER_MEMORY": "3GB"}, "Raise WORKER_MEMORY"),
        ("", {"CPCSCREEN_WORKER_MEMORY": "3GiB", "WORKER_MEMORY": "3g"}, None),
        ("", {"CPCSCREEN_MAX_UPLOAD": "plenty"}, "not a size"),
        ("", {"CPCSCREEN_PROXY_USER_HEADER": "X-User"}, "CPCSCREEN_PROXY_SECRET"),
    ],
)
def test_a_setting_that_compose_would_lose_is_refused(tmp_path, line, arrives, fault):
    (tmp_path / ".env").write_text(line + "\n")
    arguments = ["prepare-compose", str(tmp_path / ".env"), str(tmp_path)]
    done = CliRunner().invoke(main, arguments, env=arrives | {"CPCSCREEN_DATA_DIR": str(tmp_path)})
    assert (done.exit_code, (fault or "") in done.stderr) == (2 if fault else 0, True), done.stderr
    assert "def" not in done.stderr
