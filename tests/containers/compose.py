"""Our docker-compose.yml, run for real, on a base image and wheels that come from this machine's package sources."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import uuid
from contextlib import contextmanager
from pathlib import Path

import httpx

from tests.servers import ADMIN_TOKEN, Api, free_port, wait_until
from tests.shared_data import ROOT

# The first Debian whose Python the pinned versions run on.
SUITE, PYTHON = "trixie", "3.13"
BASE_IMAGE = f"cpcscreen-test-base:{SUITE}"

# Read by Python at each start, it makes Dask see the cores of a large host.
SIXTEEN_CORES = """
import os, psutil
os.cpu_count = os.process_cpu_count = lambda: 16
psutil.Process.cpu_affinity = lambda self: list(range(16))
"""


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, f"{command}\n{done.stdout[-4000:]}\n{done.stderr[-4000:]}"
    return done.stdout.strip()


def inspect(name):
    return json.loads(run("docker", "inspect", name))[0]


def make_base_image():
    """It must be there before a build, or Docker would try to pull it. It is kept for the next run."""
    if run("docker", "images", "--quiet", BASE_IMAGE):
        return

    def sources():
        return run("apt-get", "indextargets", "--format", "$(REPO_URI)", "Label: Debian").split()

    if not sources():
        run("apt-get", "update")
    with tempfile.TemporaryDirectory() as folder:
        root, archive = Path(folder, "root"), Path(folder, "root.tar")
        run("debootstrap", "--variant=minbase", "--include=python3,python3-venv", SUITE, root, sources()[0])
        run("tar", "--create", "--file", archive, "--directory", root, "--exclude", "*.deb", ".")
        run("docker", "import", archive, BASE_IMAGE)


@contextmanager
def downloaded_wheels():
    """Their folder, as the build names it."""
    folder = ROOT / "wheels/for-tests"
    try:
        run(
            sys.executable, "-m", "pip", "download", "--no-deps", "--only-binary", ":all:", "--python-version", PYTHON,
            "--requirement", ROOT / "deploy/constraints.txt", "--dest", folder,
        )  # fmt: skip
        yield folder.relative_to(ROOT)
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        if folder.parent.exists() and not any(folder.parent.iterdir()):
            folder.parent.rmdir()


class Compose:
    def __init__(self, folder, wheels):
        self.project, port = f"cpcscreen-test-{uuid.uuid4().hex[:8]}", free_port()
        self.url = f"http://127.0.0.1:{port}"
        self.api = Api(self.url, ADMIN_TOKEN)
        (folder / "host").mkdir(mode=0o755)
        (folder / "host/sitecustomize.py").write_text(SIXTEEN_CORES)
        worker = {"volumes": [f"{folder}/host:/host:ro"], "environment": {"PYTHONPATH": "/host"}}
        (folder / "large-host.json").write_text(json.dumps({"services": {"worker": worker}}))
        settings = {"BASE_IMAGE": BASE_IMAGE, "WHEELS": wheels, "PUBLISH_ON": f"127.0.0.1:{port}"}
        settings |= {"CPCSCREEN_ADMIN_TOKEN": ADMIN_TOKEN}
        (folder / "env").write_text("".join(f"{name}={value}\n" for name, value in settings.items()))
        self._environment = {name: value for name, value in os.environ.items() if name not in settings}
        self._environment |= {"COMPOSE_HTTP_TIMEOUT": "300", "COMPOSE_DOCKER_CLI_BUILD": "0"}
        self._command = [
            *(["docker-compose"] if shutil.which("docker-compose") else ["docker", "compose"]),
            *("--project-name", self.project, "--env-file", folder / "env"),
            *("--file", ROOT / "docker-compose.yml", "--file", folder / "large-host.json"),
        ]

    def __call__(self, *arguments):
        return run(*self._command, *arguments, env=self._environment)

    def containers(self, service):
        return self("ps", "--quiet", service).split()

    def scale(self, n_workers):
        self("up", "--detach", "--no-build", "--no-recreate", "--scale", f"worker={n_workers}")

    def n_threads(self):
        """None while the API does not answer."""
        try:
            lines = self.api.get(f"{self.url}/metrics").text.splitlines()
        except httpx.TransportError:
            return None
        return next(float(line.split()[1]) for line in lines if line.startswith("cpcscreen_worker_threads"))

    def await_workers(self, count):
        wait_until(lambda: self.n_threads() == count, pause=0.5)

    def crash(self, service):
        """From inside, because Docker does not start again what `docker kill` has stopped."""
        container = self.containers(service)[0]
        restarts = inspect(container)["RestartCount"]
        subprocess.run(["docker", "exec", container, "sh", "-c", "kill -9 -1"], capture_output=True)
        wait_until(lambda: inspect(container)["RestartCount"] > restarts, pause=0.5)

    def left_behind(self):
        label = f"label=com.docker.compose.project={self.project}"
        listings = (["ps", "--all"], ["network", "ls"], ["volume", "ls"])
        return [name for listing in listings for name in run("docker", *listing, "--quiet", "--filter", label).split()]
