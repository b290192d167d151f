"""Accuracy on real data with only n_clusters given, beside other libraries in the same run."""

import argparse
import gzip
import os
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import peers
from harness import header, row, showing_steal
from sklearn.preprocessing import normalize

from gnrfm_scale import GNRFMClustering
from gnrfm_scale.baselines.segmentation import segment_features
from gnrfm_scale.metrics import score
from gnrfm_scale.parameters import RULES, Parameters

SETS = {
    "yaleb_32x32": "Yale B",
    "pie10_32x32": "PIE 10",
    "coil20": "COIL-20",
    "usps": "USPS",
    "pendigits": "Pendigits",
    "har_recomputed": "HAR (features recomputed)",
    "fashion": "Fashion-MNIST",
    "hopkins155": "Hopkins155",
}
PEERS = {
    "KMeans": peers.kmeans,
    "scikit-learn spectral": peers.sklearn_spectral,
    "dask-ml spectral": peers.dask_ml_spectral,
}


def load(name, args):
    """A list of (X, y): one pair, or one per Hopkins155 sequence."""
    if name == "fashion":
        images, labels = (
            np.concatenate(
                [read_idx(args.fashion / f"{part}-{kind}", skip) for part in ("train", "t10k")]
            )
            for kind, skip in (("images-idx3-ubyte.gz", 16), ("labels-idx1-ubyte.gz", 8))
        )
        return [(images.reshape(len(labels), -1), labels)]
    file = np.load(args.data / f"{name}.npz")
    return [(file[key], file[key[:-1] + "y"]) for key in file if key.endswith("X")]


def read_idx(path, header_bytes):
    return np.frombuffer(gzip.decompress(path.read_bytes()), np.uint8, offset=header_bytes)


def without_solver(X, fitted):
    """The fit's own parameters and later stages, on a truncated SVD of the same rank."""
    X = normalize(X.astype(np.result_type(X, np.float32)))
    squares, vectors = np.linalg.eigh(X.T.astype(float) @ X)
    squares, vectors = squares[::-1][: fitted.rank_], vectors[:, ::-1][:, : fitted.rank_]
    rows = X @ (vectors / np.sqrt(squares + fitted.params_["ridge"])).astype(X.dtype)
    return segment_features(
        normalize(rows), Parameters(**{name: fitted.params_[name] for name in RULES})
    )


def sampled(size, X, k, seed):
    return GNRFMClustering(k, random_state=seed, fit_samples=size).fit_predict(X)


def measure(problems, args):
    """Per method, the accuracy and seconds of each run."""
    runs = {}
    for X, y in problems:
        k = len(np.unique(y))
        for seed in range(args.seeds):
            began = time.perf_counter()
            fitted = GNRFMClustering(k, random_state=seed).fit(X)
            found = {"gnrfm-scale": (fitted.labels_, time.perf_counter() - began)}
            found["with a truncated SVD for the solver"] = (without_solver(X, fitted), None)
            for size in args.fit_samples:
                found[f"with fit_samples={size}"] = peers.timed(partial(sampled, size), X, k, seed)
            # Hopkins155 is motion, which none of these is meant for.
            if seed < args.peer_seeds and len(problems) == 1:
                floats = X.astype(np.result_type(X, np.float32))
                found |= {name: peers.timed(peer, floats, k, seed) for name, peer in PEERS.items()}
            for name, (labels, seconds) in found.items():
                runs.setdefault(name, []).append((100 * score(y, labels).accuracy, seconds))
    return runs


def cell(runs):
    if not runs:
        return ""
    accuracies, seconds = zip(*runs, strict=True)
    timing = "" if seconds[0] is None else f" / {np.mean(seconds):.1f}"
    return f"{np.mean(accuracies):.1f}{timing}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", help=f"{', '.join(SETS)}, or any .npz in --data")
    parser.add_argument(
        "--data", type=Path, default=os.environ.get("GNRFM_DATA"), help="the .npz files"
    )
    parser.add_argument("--fashion", type=Path, help="the folder of Fashion-MNIST's IDX files")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--peer-seeds", type=int, default=1)
    parser.add_argument("--fit-samples", type=int, nargs="+", default=[], help="a row for each")
    args = parser.parse_args()
    names = args.sets or [name for name in SETS if name != "fashion" or args.fashion]
    if not args.data or ("fashion" in names and not args.fashion):
        parser.error("give --data or GNRFM_DATA, and --fashion for that set")
    warnings.simplefilter("ignore")

    results = {}
    for name in names:
        results[name] = measure(load(name, args), args)
        print(
            SETS.get(name, name),
            {method: cell(runs) for method, runs in results[name].items()},
            flush=True,
        )
    averaged = [name for name in names if name != "hopkins155"]
    print("\nAccuracy in % / seconds. The mean leaves out Hopkins155.\n")
    header("method", *(SETS.get(name, name) for name in names), "mean")
    for method in max(results.values(), key=len):
        means = [np.mean([run[0] for run in results[name][method]]) for name in averaged]
        cells = (cell(results[name].get(method)) for name in names)
        row(method, *cells, f"{np.mean(means):.1f}" if means else "")


if __name__ == "__main__":
    with showing_steal():
        main()
