"""`make test-containers`: the image is built, and its cluster is disturbed in the middle of jobs."""

import os
import shutil
from datetime import UTC, datetime

import httpx
import pytest

from tests.containers.compose import commands_in_manual, inspect, run
from tests.servers import read_tsv, wait_until
from tests.shared_data import shared, study_files

LONG_JOB = {"response": "Y", "method": "cpc-joint"}


@pytest.fixture(scope="module")
def undisturbed(compose):
    dataset = compose.api.simulate(example=4, n=500, p=2500)
    return dataset, compose.api.tsv(compose.api.screen(dataset, **LONG_JOB))


@pytest.fixture
def disturbing(compose, undisturbed):
    """Starts a job, disturbs it with each step in turn while it is unfinished, and checks its table."""

    def disturb(*steps):
        api, (dataset, table) = compose.api, undisturbed
        compose.await_workers(1)
        job = api.submit(dataset, **LONG_JOB)
        for step in steps:
            api.reach(job, api.progress(job)["fraction"] + 0.05)
            step(job)
        disturbed_at = datetime.now(UTC)
        wait_until(lambda: compose.n_threads() is not None, pause=0.5)
        assert api.tsv(api.finish(job)) == table
        assert datetime.fromisoformat(api.get(f"/jobs/{job}").json()["finished_at"]) > disturbed_at

    return disturb


def in_container(container, code):
    return run("docker", "exec", container, "python", "-c", code)


def test_the_papers_ten_breast_genes_come_through_the_published_port(compose):
    api, options = compose.api, {"response": "diameter_mm", "method": "cc", "ties": "above", "missing": "median"}
    table = read_tsv(api.tsv(api.screen(api.upload(*study_files("breast")), **options)))
    published = read_tsv(shared("expected/breast_published_top10.tsv").read_text()).query("method == 'cc'")
    assert table["feature"][:10].tolist() == published["feature"].tolist()
    assert httpx.head(f"{compose.url}/healthz", trust_env=False, timeout=60).status_code == 200
    assert "admin" in compose("exec", "-T", "api", "cpcscreen", "user", "list")


def test_no_first_job_waits_for_the_compiler(compose, undisturbed):
    api = compose.api
    dataset = api.imported(api.post("/datasets/demo"))
    for options in ({"method": "composite"}, {"method": "kendall"}, {"covariates": ["age", "sex"], "test": "wald"}):
        job = api.screen(dataset, response="lineage", **options)
    api.get(f"/jobs/{job}/profile?feature=1636_g_at").raise_for_status()
    for container in (*compose.containers("worker"), *compose.containers("api")):
        assert run("docker", "exec", container, "find", "/var/cache/cpcscreen", "-name", "*.code")
        assert "/var/cache/cpcscreen/" not in run("docker", "diff", container)


def test_a_worker_has_its_containers_memory_on_a_host_of_sixteen_cores(compose):
    (worker,) = compose.containers("worker")
    assert in_container(worker, "import dask.system; print(dask.system.CPU_COUNT)") == "16"
    asking = (
        "from distributed import Client; print(*Client('tls://scheduler:8786').run(lambda dask_worker: {}).values())"
    )
    limit = in_container(worker, asking.format("dask_worker.memory_manager.memory_limit"))
    assert int(limit) == inspect(worker)["HostConfig"]["Memory"] == 2 * 2**30


def test_only_the_api_is_published_and_the_workers_have_no_route_out(compose):
    found = {name: inspect(compose.containers(name)[0])["NetworkSettings"] for name in ("api", "scheduler", "worker")}
    assert [name for name, settings in found.items() if any(settings["Ports"].values())] == ["api"]
    assert {port["HostIp"] for port in found["api"]["Ports"]["8000/tcp"]} == {"127.0.0.1"}
    (inner,) = {*found["worker"]["Networks"], *found["scheduler"]["Networks"]}
    assert inspect(inner)["Internal"]
    # The API's other address stands for all that lies outside, so that nothing is sent beyond our own containers.
    reaching = "import socket; s = socket.socket(); s.settimeout(5); print(s.connect_ex(({!r}, 8000)) == 0)"
    (worker,) = compose.containers("worker")
    for network, settings in found["api"]["Networks"].items():
        assert in_container(worker, reaching.format(settings["IPAddress"])) == str(network == inner)


def test_the_cluster_refuses_a_connection_that_is_plain_or_has_another_key(compose):
    joining = """
import dask
from distributed import Client, Security
dask.config.set({"distributed.comm.require-encryption": False})
for protocol, security in (("tls", None), ("tcp", Security(require_encryption=False)), ("tls", Security.temporary())):
    if security and protocol == "tls":
        security.tls_ca_file = "/keys/dask.crt"
    try:
        print(len(Client(f"{protocol}://scheduler:8786", security=security, timeout=3).nthreads()))
    except Exception as error:
        print("refused" if isinstance(error, OSError) else repr(error))
"""
    assert in_container(compose.containers("api")[0], joining).split() == ["1", "refused", "refused"]
    for service in ("worker", "scheduler"):
        assert compose.api.token not in str(inspect(compose.containers(service)[0])["Config"]["Env"])


def test_scaling_to_three_workers_and_back(compose, undisturbed):
    """Each change has a job of its own, since new workers may take longer to start than a job does."""
    api, (dataset, table), jobs = compose.api, undisturbed, []
    for count in (3, 1):
        jobs.append(api.submit(dataset, **LONG_JOB))
        api.reach(jobs[-1], 0.05)
        compose.scale(count)
        compose.await_workers(count)
    assert {api.tsv(api.finish(job)) for job in jobs} == {table}


@pytest.mark.parametrize("service", ["worker", "scheduler", "api"])
def test_killing_a_service(compose, disturbing, service):
    disturbing(lambda job: compose.crash(service))


def test_cutting_a_worker_off_and_letting_it_back(compose, disturbing):
    (worker,) = compose.containers("worker")
    (network,) = inspect(worker)["NetworkSettings"]["Networks"]

    def cut_off(is_until_noticed, job):
        run("docker", "network", "disconnect", network, worker)
        try:
            if is_until_noticed:
                wait_until(lambda: "worker to join" in (compose.api.progress(job)["waiting_for"] or ""), pause=0.5)
        finally:
            run("docker", "network", "connect", network, worker)

    disturbing(lambda job: cut_off(False, job), lambda job: cut_off(True, job))


def test_down_and_up(compose, disturbing):
    def down_and_up(job):
        compose("down")
        compose("up", "--detach", "--no-build")

    disturbing(down_and_up)


def test_settings_that_would_be_lost_stop_the_start(compose):
    compose.configure(CPCSCREEN_ADMIN_TOKEN="first-half-of-a-token${REST}", CPCSCREEN_MAX_SAMPLE="5")
    try:
        said = compose.refusal("run", "--rm", "admin")
    finally:
        compose.configure()
    assert "a $ in CPCSCREEN_ADMIN_TOKEN" in said
    assert "Nearest names: 'CPCSCREEN_MAX_SAMPLES'" in said
    assert "first-half" not in said


def test_the_manuals_backup_outlasts_the_volumes_and_the_settings_take_effect(compose, undisturbed, study_paths):
    api, (dataset, table) = compose.api, undisturbed
    job = api.get("/jobs", params={"dataset": dataset}).json()["items"][-1]["id"]
    store = api.get(f"/jobs/{job}/results.zarr.zip").raise_for_status().content
    assert "would vanish" in compose.refusal("exec", "-T", "api", "cpcscreen", "backup", "/home/cpcscreen/backup")
    assert "would vanish" in compose.refusal("run", "--rm", "admin", "backup", "/keys/backup")
    os.chown(compose.folder / "backups", 1234, 1234)
    compose.follow(commands_in_manual("docker compose run --rm admin backup"))
    assert {path.stat().st_uid for path in (compose.folder / "backups").rglob("*")} == {1234}
    assert "Stop it before" in compose.refusal("run", "--rm", "admin", "restore", "2027-01-31", "--replace")
    compose("down", "--volumes", "--timeout", "5")
    assert compose.left_behind() == []

    (inbox := compose.folder / "inbox").mkdir(mode=0o755)
    matrix = shutil.copy(study_paths[0], inbox)
    compose.configure(
        CPCSCREEN_WORKERS=2, CPCSCREEN_MAX_FEATURES=39, CPCSCREEN_IMPORT_DIRS=inbox, CPCSCREEN_WORKER_MEMORY="1GiB",
        DASK_DISTRIBUTED__COMM__RETRY__COUNT=3,
    )  # fmt: skip
    compose.follow(commands_in_manual("docker compose down"))
    compose.await_workers(2)
    assert api.tsv(job) == table
    assert api.get(f"/jobs/{job}/results.zarr.zip").content == store
    refused = api.post("/datasets/import", json={"matrix": str(matrix)}).raise_for_status().json()["id"]
    assert "limit of 39 features" in api.settled(f"/datasets/{refused}")["error"]
    asking = (
        "import dask, distributed; print(*distributed.Client('tls://scheduler:8786').run(lambda dask_worker: "
        "(dask_worker.memory_manager.memory_limit, dask.config.get('distributed.comm.retry.count'))).values())"
    )
    assert in_container(compose.containers("api")[0], asking) == f"{(2**30, 3)} {(2**30, 3)}"
    assert api.screen(dataset, response="Y")


def test_every_service_becomes_healthy(compose):
    for container in compose.containers("api") + compose.containers("scheduler") + compose.containers("worker"):
        wait_until(lambda container=container: inspect(container)["State"]["Health"]["Status"] == "healthy", pause=1)
