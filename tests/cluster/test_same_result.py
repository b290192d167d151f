"""Every way to reach a cluster gives the bits that threads give."""

import pickle
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import zarr
from distributed import Client, SchedulerPlugin
from jobs import COLUMNS, DATA, assert_same_bits, columns_of, parameters
from threadpoolctl import ThreadpoolController

from gnrfm_scale import GNRFMClustering
from gnrfm_scale.engine.plan import Plan
from gnrfm_scale.engine.runner import Engine
from gnrfm_scale.engine.scratch import MemoryScratch
from gnrfm_scale.io.source import ArraySource

pytestmark = pytest.mark.xdist_group("cluster")

X = DATA.draw().X
INPUTS = {
    "numpy": lambda: X,
    "dask": lambda: da.from_array(X, chunks=(700, 10)),
    "sparse": lambda: scipy.sparse.csr_array(X),
    "pandas": lambda: pd.DataFrame(X, index=[f"s{row}" for row in range(len(X))]),
    "zarr in memory": lambda: zarr.create_array({}, data=X, chunks=(500, 24)),
}


@pytest.fixture
def client(cluster):
    with Client(cluster.address) as client:
        yield client


@pytest.fixture
def graphs(client):
    """Gives, for each graph so far, its tasks' sizes in bytes and what the scheduler then held."""

    class Recorder(SchedulerPlugin):
        def start(self, scheduler):
            self.graphs = []

        def update_graph(self, scheduler, *, tasks, **_):
            specs = [scheduler.tasks[key].run_spec for key in tasks]
            sizes = {spec.key: len(pickle.dumps(spec)) for spec in specs}
            held = len(scheduler.tasks), len(scheduler.task_groups), len(scheduler.task_prefixes)
            self.graphs.append((sizes, held))

    client.register_plugin(Recorder(), name="recorder")
    yield lambda: client.run_on_scheduler(
        lambda dask_scheduler: dask_scheduler.plugins["recorder"].graphs
    )
    client.unregister_scheduler_plugin("recorder")


# The tests of Python and of dying workers cover the other routes.
@pytest.mark.parametrize("route", ["default", "sampled"])
def test_scheduler_address(job, cluster, command, route):
    code, _, log = command(*job.arguments("--scheduler", cluster.address, route=route))
    assert code == 0 and "dashboard: http://127.0.0.1:" in log
    job.assert_finished(route)


def test_scheduler_file_with_a_text_input(job, cluster, command, tmp_path):
    job.data = tmp_path / "in.csv"
    INPUTS["pandas"]().add_prefix("f").to_csv(job.data, index_label="id")
    assert command(*job.arguments("--scheduler-file", cluster.file))[0] == 0
    job.output = job.folder / "threads.zarr"
    assert command(*job.arguments())[0] == 0
    assert_same_bits(columns_of(job.folder / "out.zarr"), columns_of(job.output))
    assert zarr.open(job.folder / "out.zarr")["ids"][2199] == "s2199"


def test_predict_and_relabel(job, cluster, command, unbroken):
    for name, *arguments in [("predict", job.data), ("relabel", "--n-clusters=3")]:
        results = []
        for where in [(), ("--scheduler", cluster.address)]:
            results.append(job.folder / f"{name}{len(results)}.zarr")
            line = name, unbroken("svd"), *arguments, results[-1], "--block-size=300", *where
            assert command(*line)[0] == 0
        assert_same_bits(*map(columns_of, results))


@pytest.mark.parametrize("kind", INPUTS)
def test_the_active_client_is_sent_the_data_once(unbroken, graphs, kind):
    expected = columns_of(unbroken("sparse"))
    model = GNRFMClustering(**parameters("sparse")).fit(INPUTS[kind]())
    assert_same_bits({name: getattr(model, f"{name}_") for name in COLUMNS}, expected)
    sizes = {key: size for tasks, _ in graphs() for key, size in tasks.items()}
    blocks = [size for key, size in sizes.items() if "gnrfm-block" in key]
    kernels = [size for key, size in sizes.items() if "gnrfm-kernel" in key]
    inputs = [size for key, size in sizes.items() if "gnrfm-input" in key]
    assert len(blocks) > 20 and max(blocks) < X.nbytes / 20 and max(kernels) < X.nbytes / 2
    assert sum(inputs) < 2.5 * X.nbytes  # a sparse matrix has an index for each value
    assert (model.predict(INPUTS[kind]()) == expected["labels"]).all()


def test_tasks_get_aligned_arrays_and_one_blas_thread(client):
    """Either would change the rounding, but only on some processors and shapes."""
    arrays = [np.ones(size, np.float32) for size in (3, 4800, 50_001)]

    def kernel(block):
        libraries = ThreadpoolController().select(user_api="blas").info()
        return {
            "threads": [library["num_threads"] for library in libraries],
            "aligned": [array.flags.aligned for array in arrays],
        }

    engine = Engine(ArraySource(X), Plan(len(X), 500, 1, 0, 0), MemoryScratch(), client)
    sums = engine.sum("look", kernel, reads_input=False)
    assert set(sums["threads"]) == {1} and set(sums["aligned"]) == {True}


def test_ids_in_memory_reach_the_result(client, tmp_path):
    frame = INPUTS["pandas"]()
    GNRFMClustering(**parameters("sparse"), output=tmp_path / "out.zarr").fit(frame)
    assert zarr.open(tmp_path / "out.zarr")["ids"][:].tolist() == frame.index.tolist()


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_graphs_and_the_scheduler_do_not_grow_with_the_iterations(data, graphs):
    settings = parameters("sparse") | {"tol": 1e-30, "max_iter": 12, "drop_columns": False}
    assert GNRFMClustering(**settings).fit(data).n_iter_ == 12
    iterations = graphs()[2:14]  # after the scan and the spectrum
    assert len({len(tasks) for tasks, _ in iterations}) == 1
    totals = [sum(tasks.values()) for tasks, _ in iterations]
    assert max(totals) < 1.02 * min(totals)
    n_tasks, n_groups, n_prefixes = np.array([held for _, held in iterations]).T
    # The last pass may not be quite forgotten when the next arrives.
    assert n_tasks.max() <= 2 * len(iterations[0][0])
    assert n_groups.max() <= 5 and np.ptp(n_prefixes) == 0


def test_example(cluster, launcher, tmp_path):
    script = Path(__file__).parents[2] / "examples" / "distributed_cluster.py"
    process = launcher.start(script, cluster.address, tmp_path)
    assert process.wait() == 0, process.output
    assert "cluster sizes: [2000 2000 2000]" in process.output
    assert "new samples: [100 100 100]" in process.output
