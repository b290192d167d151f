"""Fits inside tasks, clusters that start empty, and workers that differ from the client."""

import sys
from unittest.mock import patch

import dask.array as da
import numpy as np
import pytest
import zarr
from distributed import Client, LocalCluster, worker_client
from jobs import DATA, columns_of, parameters
from processes import LOOPBACK, TIMEOUT, Cluster

from gnrfm_scale import GNRFMClustering
from gnrfm_scale.engine import workers
from gnrfm_scale.engine.connection import active_client
from gnrfm_scale.engine.worker_checks import Admission, check_workers
from gnrfm_scale.errors import ResourceError, TransientError
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.options import ReadOptions
from gnrfm_scale.parameters import Parameters
from gnrfm_scale.pipeline.cluster_job import run_clustering
from gnrfm_scale.pipeline.context import Destination, Runtime
from gnrfm_scale.synthetic import Subspaces

pytestmark = pytest.mark.xdist_group("cluster")

X = DATA.draw().X
IN_PROCESS = {
    "processes": False,
    "protocol": "tcp://",
    "host": LOOPBACK,
    "dashboard_address": f"{LOOPBACK}:0",
    "threads_per_worker": 1,
}
OTHER_ZARR = "import zarr.core.metadata.v3 as v3\nvars(v3).pop('ArrayV3Metadata', None)\n"
OTHER_COMMIT = "import gnrfm_scale.release as it\nit.BUILD = it.VERSION + ' (sources 0000)'\n"
NO_PROBES = (
    "import sys\n"
    "def deny(event, arguments):\n"
    "    if event == 'open' and 'probe' in str(arguments[0]):\n"
    "        raise PermissionError(13, 'Permission denied')\n"
    "sys.addaudithook(deny)\n"
)


def test_a_fit_inside_the_only_thread(unbroken):
    def fit(held):
        return GNRFMClustering(**parameters("sparse")).fit(held.value).labels_

    def uses_the_cluster():
        with worker_client() as client, client.as_current():
            return active_client() is client

    expected = columns_of(unbroken("sparse"))["labels"]
    with LocalCluster(n_workers=1, **IN_PROCESS) as cluster, Client(cluster) as client:
        for data in (X, da.from_array(X, chunks=(1100, -1)).persist()):
            future = client.submit(fit, Held(data), pure=False)
            np.testing.assert_array_equal(future.result(TIMEOUT), expected)
        assert client.submit(uses_the_cluster).result(TIMEOUT)


class Held:
    """So that dask hands a dask array to the task as it is."""

    def __init__(self, value):
        self.value = value


def test_an_adaptive_cluster_grows_from_nothing(unbroken, monkeypatch):
    monkeypatch.setattr(workers, "_FIRST_WORKER_SECONDS", TIMEOUT)
    model = GNRFMClustering.load(unbroken("sparse"))
    with LocalCluster(n_workers=0, **IN_PROCESS) as cluster, Client(cluster):
        cluster.adapt(maximum=1, interval="100ms", wait_count=20)
        labels = model.predict(X)
    np.testing.assert_array_equal(labels, model.labels_)


def test_the_client_reads_its_check_of_the_input_once(cluster):
    source = Subspaces([10, 10], 8)
    counting = patch.object(Subspaces, "read", autospec=True, side_effect=Subspaces.read)
    with Client(cluster.address) as client, counting as read:
        check_workers(client, "gnrfm_scale.release", source, {})
        assert Admission.to(source).digest
    assert [call.args[1] for call in read.call_args_list] == [0, 10, 19]


def test_workers_that_never_answer_end_the_job(cluster, monkeypatch):
    monkeypatch.setattr(workers, "_RETRY_SECONDS", 0)
    with Client(cluster.address) as client:
        monkeypatch.setattr(client, "run", lambda *_, **__: {"far": OSError("timed out")})
        with pytest.raises(TransientError, match="cannot reach any of its workers .far: timed"):
            workers.ask_workers(client, int)


def test_a_check_that_fails_everywhere_is_named_and_another_zarr_works(job, launcher, command):
    own = Cluster(launcher)
    for preload, cause in ((NO_PROBES, "Permission denied"), (OTHER_COMMIT, "sources 0000")):
        bad = own.add_worker("--preload", preload)
        code, summary, _ = command(*job.arguments("--scheduler", own.address))
        assert code == 3 and bad.address in summary["message"] and cause in summary["message"]
        bad.end()
    own.add_worker("--preload", OTHER_ZARR)
    assert command(*job.arguments("--scheduler", own.address))[0] == 0
    job.assert_finished()


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
@pytest.mark.parametrize("finds", ["nothing", "other data"])
def test_a_late_worker_without_the_input_stops_the_job(job, launcher, tmp_path, monkeypatch, finds):
    own, layout = Cluster(launcher), {"chunks": (50, 24), "shards": (250, 24)}
    zarr.create_array(tmp_path / "in.zarr", data=X, **layout)
    (elsewhere := tmp_path / "elsewhere").mkdir()
    if finds == "other data":
        zarr.create_array(elsewhere / "in.zarr", data=X[::-1], **layout)
    first, late = own.add_worker(folder=tmp_path), []

    def swap_workers(label, share):
        if not late:
            first.end()
            late.append(own.add_worker(folder=elsewhere))

    monkeypatch.chdir(tmp_path)
    options = ReadOptions(), Runtime(client=Client(own.address), progress=swap_workers)
    # This path means another folder to each process, as a node's own disk does.
    arguments = "/proc/self/cwd/in.zarr", Parameters(4), *options
    with options[1].client, pytest.raises(ResourceError, match="cannot read /proc") as raised:
        run_clustering(*arguments, Destination(Location.of(job.output)))
    assert late[0].address in str(raised.value) and not job.output.exists()
