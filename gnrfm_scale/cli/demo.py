"""The `demo` command."""

import argparse
import importlib.util
import logging
import tempfile
import time
from pathlib import Path
from typing import Any

HELP = "cluster synthetic subspaces and scikit-learn's digits, offline, in under a minute"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--folder", help="where to write (default: a new temporary folder)")


def _digits() -> tuple[Any, Any]:
    """Read the digits from their file. Importing scikit-learn takes longer than clustering them."""
    import numpy as np

    package = importlib.util.find_spec("sklearn")
    assert package and package.origin
    table = np.loadtxt(Path(package.origin).parent / "datasets/data/digits.csv.gz", delimiter=",")
    return table[:, :-1].astype(np.float32), table[:, -1].astype(int)


def run(args: argparse.Namespace) -> dict[str, Any]:
    from gnrfm_scale.io.convert import write_zarr
    from gnrfm_scale.io.location import Location
    from gnrfm_scale.io.options import ReadOptions
    from gnrfm_scale.io.readers import read_labels
    from gnrfm_scale.io.source import ArraySource
    from gnrfm_scale.metrics import score_pieces
    from gnrfm_scale.parameters import Parameters
    from gnrfm_scale.pipeline.cluster_job import run_clustering
    from gnrfm_scale.pipeline.context import Destination, Runtime
    from gnrfm_scale.synthetic import Subspaces

    folder = Location.of(args.folder or tempfile.mkdtemp(prefix="gnrfm-demo-"))
    Subspaces([5000] * 10, 256, dtype="float32").write(folder / "subspaces.zarr")
    X, y = _digits()
    write_zarr(
        ArraySource(X),
        folder / "digits.zarr",
        overwrite=False,
        extras=lambda start, stop: {"labels": y[start:stop]},
    )
    summary = {}
    for name in ("subspaces", "digits"):
        data = folder / f"{name}.zarr"
        result = folder / f"{name}-result.zarr"
        logging.getLogger("gnrfm_scale").info("clustering %s", data)
        began = time.perf_counter()
        runtime = Runtime(progress=args.progress)
        run_clustering(data, Parameters(10), ReadOptions(), runtime, Destination(result))
        scores = score_pieces(read_labels(data), read_labels(result))
        summary[name] = {
            "n_samples": scores.n_samples,
            "accuracy": scores.accuracy,
            "nmi": scores.nmi,
            "seconds": time.perf_counter() - began,
            "input": str(data),
            "output": str(result),
        }
    return summary


def show(summary: dict[str, Any]) -> None:
    print(f"{'data':<10} {'samples':>7} {'accuracy':>8} {'NMI':>5} {'seconds':>7}  result")
    for name, row in summary.items():
        figures = f"{row['accuracy']:>8.1%} {row['nmi']:>5.3f} {row['seconds']:>7.1f}"
        print(f"{name:<10} {row['n_samples']:>7} {figures}  {row['output']}")
