import pytest
from jobs import data, job, launcher, unbroken  # noqa: F401
from processes import Cluster, Launcher


@pytest.fixture(scope="session")
def servers(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        # Whatever goes wrong, no client looks for keys or a store beyond this machine.
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("AWS_ENDPOINT_URL", "http://127.0.0.1:1")
        patch.setenv("AWS_ACCESS_KEY_ID", "unused")
        patch.setenv("AWS_SECRET_ACCESS_KEY", "unused")
        patch.setenv("no_proxy", "127.0.0.1")
        with Launcher(tmp_path_factory.mktemp("servers")) as running:
            yield running


@pytest.fixture(scope="session")
def cluster(servers):
    """A scheduler with two workers, for the tests that do it no harm."""
    return Cluster(servers, threads=(1, 2))
