"""Small inputs: warm fits beside EVoC, and the first commands beside another checkout."""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from harness import header, row, run_sections, store_parser
from peers import evoc
from real_sets import SIXTEEN, load
from sklearn.datasets import load_digits

from gnrfm_scale import GNRFMClustering


def _seconds(function, *arguments, **options):
    began = time.perf_counter()
    function(*arguments, **options)
    return time.perf_counter() - began


def _table(name, pairs):
    """`pairs` are our seconds and the peer's, run by run."""
    cells = [f"{np.median(it):.2f} ({it.min():.2f} to {it.max():.2f})" for it in np.array(pairs).T]
    row(name, *cells, f"{np.divide(*np.median(pairs, axis=0)):.2f}")


def warm(args):
    """Three fits in turn with EVoC, after one of each that is not timed."""
    header("set", "gnrfm-scale", "EVoC", "ratio")
    sets = {SIXTEEN[name]: load(name, args)[0] for name in ("usps", "banking77_minilm")}
    for name, (X, y) in ({"Digits": load_digits(return_X_y=True)} | sets).items():
        fit, k, single = GNRFMClustering(len(set(y))).fit, len(set(y)), X.astype(np.float32)
        _table(name, [[_seconds(fit, X), _seconds(evoc, single, k)] for _ in range(4)][1:])


def sixteen(args):
    """The median of three fits."""
    header("set", "seconds")
    for name, title in SIXTEEN.items():
        [(X, y)] = load(name, args)
        fit = GNRFMClustering(len(set(y))).fit
        row(title, f"{np.median([_seconds(fit, X) for _ in range(3)]):.1f}")


def first(args):
    """`demo` with nothing compiled, and then `cluster` on 300 × 20, in turn with --beside."""
    rng, data = np.random.default_rng(0), args.folder / "small.npy"
    np.save(data, rng.normal(size=(3, 20)).repeat(100, axis=0) + 0.3 * rng.normal(size=(300, 20)))

    def both(checkout):
        with tempfile.TemporaryDirectory() as folder:
            environment = os.environ | {"NUMBA_CACHE_DIR": f"{folder}/cache"}
            small = "cluster", data, f"{folder}/small.zarr", "--n-clusters=3", "--overwrite"
            commands = [
                [sys.executable, "-m", "gnrfm_scale", *it, "--quiet"]
                for it in (("demo", f"--folder={folder}"), small, small)
            ]
            options = {"cwd": checkout, "env": environment, "check": True}
            return [_seconds(subprocess.run, it, **options) for it in commands]

    runs = np.array([[both(Path(__file__).parents[2]), both(args.beside)] for _ in range(3)])
    header("command", "this checkout", "the other", "ratio")
    _table("The first demo", runs[..., 0])
    _table("300 × 20, the first time after it", runs[..., 1])
    _table("300 × 20, again", runs[..., 2])


if __name__ == "__main__":
    parser = store_parser(__doc__)
    parser.add_argument("--fashion", type=Path, help="the folder of Fashion-MNIST's IDX files")
    parser.add_argument("--beside", type=Path, default=Path.cwd(), help="another checkout")
    warnings.simplefilter("ignore")
    run_sections(parser, warm, sixteen, first)
