"""The wheel, and the compose file's own commands run from it."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from contextlib import ExitStack
from pathlib import Path

import pytest
import yaml
from numba.core.caching import UserProvidedCacheLocator

from cpcscreen.engine.kernels.numerics import jit
from tests.servers import ADMIN_TOKEN, Process, Server, free_port, read_tsv, wait_until
from tests.shared_data import ROOT, require, shared, study_files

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


@pytest.fixture(scope="module")
def installed(wheel, tmp_path_factory):
    """The bin folder of an environment with the wheel, which borrows our libraries and not our checkout."""
    folder = tmp_path_factory.mktemp("environment")
    venv.create(folder, symlinks=True)
    python = folder / "bin/python"
    subprocess.run([*PIP, "--python", python, "install", "--no-deps", "--no-index", wheel], check=True)
    libraries = Path(sysconfig.get_path("purelib", vars={"base": folder}))
    (libraries / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    (folder / "bin/dask").write_text(f"#!{python}\nfrom dask.__main__ import main\nif __name__ == '__main__': main()\n")
    (folder / "bin/dask").chmod(0o755)
    where = subprocess.check_output(
        [python, "-c", "import cpcscreen.engine as e; print(e.__file__)"], cwd=folder, text=True
    )
    assert where.startswith(str(folder))
    return folder / "bin"


@pytest.fixture(scope="module")
def kernel_cache(installed, tmp_path_factory):
    """The checkout's compiled kernels, under the names that Numba gives the wheel's folders. It saves minutes."""
    ours, theirs = Path(jit._CACHE_FOLDER), tmp_path_factory.mktemp("cache")
    package, name = (
        next(installed.parent.glob("lib/*/site-packages/cpcscreen")),
        UserProvidedCacheLocator.get_suitable_cache_subpath,
    )
    for marker in (ROOT / "engine/kernels").rglob("__init__.py"):
        if (compiled := ours / name(str(marker))).exists():
            shutil.copytree(compiled, theirs / ours.name / name(str(package / marker.relative_to(ROOT))))
    return theirs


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


def test_the_compose_services_run_a_job_from_the_wheel(installed, kernel_cache, tmp_path):
    matrix, samples = study_files("breast")
    ports = {port: str(free_port()) for port in ("8000", "8786", "8787")}

    def on_loopback(text):
        """Only what a container would provide is replaced: names, ports, the volume and the variables."""
        text = re.sub(r"\$\{(\w+):-(.*?)\}", lambda match: ADMIN_TOKEN if "TOKEN" in match[1] else match[2], text)
        text = re.sub(r"\b8\d{3}\b", lambda match: ports[match[0]], text)
        for old, new in {
            "//scheduler": "//127.0.0.1",
            "0.0.0.0": "127.0.0.1",
            "eth0": "lo",
            "/data": f"{tmp_path}/data",
        }.items():
            text = text.replace(old, new)
        return text

    checks = []
    with ExitStack() as running:
        for number, name in enumerate(["scheduler", "worker", "worker", "api"]):
            service, ports["8790"] = COMPOSE["services"][name], str(free_port())
            command = [on_loopback(word) for word in service["command"]]
            environment = {key: on_loopback(value) for key, value in service.get("environment", {}).items()}
            environment["PATH"] = f"{installed}{os.pathsep}{os.environ['PATH']}"
            environment["NUMBA_CACHE_DIR"] = str(kernel_cache)
            checks.append([installed / "python", *map(on_loopback, service["healthcheck"]["test"][2:])])
            if name == "api":
                server = running.enter_context(Server(tmp_path, command=command, environment=environment))
            else:
                running.enter_context(Process(command, tmp_path / f"{name}-{number}.log", environment))
        options = {"response": "diameter_mm", "method": "cc", "ties": "above", "missing": "median"}
        table = read_tsv(server.admin.tsv(server.admin.screen(server.admin.upload(matrix, samples), **options)))
        wait_until(lambda: all(subprocess.run(check, capture_output=True).returncode == 0 for check in checks), 60)
        assert "cpcscreen_worker_threads 2.0" in server.admin.get(f"{server.url}/metrics").text
    published = read_tsv(shared("expected/breast_published_top10.tsv").read_text()).query("method == 'cc'")
    assert table["feature"][:10].tolist() == published["feature"].tolist()
    assert all(subprocess.run(check, capture_output=True).returncode for check in checks)
