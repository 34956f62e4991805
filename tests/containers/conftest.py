import pytest

from tests.containers.compose import Compose, prepare_docker, run


@pytest.fixture(scope="session")
def compose(tmp_path_factory):
    prepare_docker()
    volumes = run("docker", "volume", "ls", "--quiet")
    cluster = Compose(tmp_path_factory.mktemp("compose"))
    try:
        cluster("up", "--build", "--detach")
        cluster.await_workers(1)
        yield cluster
    finally:
        cluster("down", "--volumes", "--rmi", "local", "--timeout", "5")
    assert cluster.left_behind() == []
    assert run("docker", "volume", "ls", "--quiet") == volumes
