"""Our docker-compose.yml, run for real, on a base image and wheels that come from this machine's package sources."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import uuid
from pathlib import Path

import httpx

from tests.servers import ADMIN_TOKEN, Api, free_port, wait_until
from tests.shared_data import ROOT, require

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


def prepare_docker():
    """The base image must be there before a build, or Docker would try to pull it. It is kept for the next run."""
    has_engine = shutil.which("docker") and subprocess.run(["docker", "info"], capture_output=True).returncode == 0
    require(has_engine and shutil.which("debootstrap"), "a Docker engine and debootstrap are needed")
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


def check_out(folder):
    """The project as an admin has it, with wheels for a build with no internet."""
    names = re.findall(r"^!(?!wheels)([^/\n]*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    for name in {*names, ".dockerignore", "docker-compose.yml"}:
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, folder / name)
    run(
        sys.executable, "-m", "pip", "download", "--no-deps", "--only-binary", ":all:", "--python-version", PYTHON,
        "--requirement", ROOT / "deploy/constraints.txt", "--dest", folder / "wheels",
    )  # fmt: skip


def commands_in_manual(beginning):
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/server.md").read_text(), re.DOTALL)
    (block,) = (one for one in blocks if one.startswith(beginning))
    return block


class Compose:
    def __init__(self, folder):
        self.folder, self.project, port = folder, f"cpcscreen-test-{uuid.uuid4().hex[:8]}", free_port()
        self.url = f"http://127.0.0.1:{port}"
        self.api = Api(self.url, ADMIN_TOKEN)
        check_out(folder)
        (folder / "host").mkdir(mode=0o755)
        (folder / "host/sitecustomize.py").write_text(SIXTEEN_CORES)
        worker = {"volumes": [f"{folder}/host:/host:ro"], "environment": {"PYTHONPATH": "/host"}}
        (folder / "docker-compose.override.yml").write_text(json.dumps({"services": {"worker": worker}}))
        self._settings = {"BASE_IMAGE": BASE_IMAGE, "WHEELS": "wheels", "PUBLISH_ON": f"127.0.0.1:{port}"}
        self._settings |= {"CPCSCREEN_ADMIN_TOKEN": ADMIN_TOKEN}
        self.configure()
        self._environment = {name: value for name, value in os.environ.items() if name not in self._settings}
        self._environment |= {"COMPOSE_HTTP_TIMEOUT": "300", "COMPOSE_DOCKER_CLI_BUILD": "0"}
        self._environment |= {"COMPOSE_PROJECT_NAME": self.project}
        self._program = "docker-compose" if shutil.which("docker-compose") else "docker compose"

    def configure(self, **settings):
        lines = "".join(f"{name}={value}\n" for name, value in (self._settings | settings).items())
        (self.folder / ".env").touch(mode=0o600)
        (self.folder / ".env").write_text((ROOT / "deploy/cpcscreen.env.example").read_text() + lines)

    def __call__(self, *arguments):
        return self.follow(shlex.join(["docker", "compose", *arguments]))

    def follow(self, commands):
        script = commands.replace("docker compose", self._program)
        return run("bash", "-ec", script, env=self._environment, cwd=self.folder, stdin=subprocess.DEVNULL)

    def refusal(self, *arguments):
        """What a command that must fail prints."""
        return self.follow(f"! docker compose {shlex.join(arguments)} 2>&1")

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
