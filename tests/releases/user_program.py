"""A user's program. The tests run it with a release, in a folder that holds its inputs.

It leaves results, converted stores, and a copy of each job as it stood before each kind of
checkpoint, which is what a kill at that moment would have left.
"""

import inspect
import json
import re
import shutil
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np

import gnrfm_scale
from gnrfm_scale.cli.main import build_parser, main

JOBS = {
    "small": {"n_clusters": 3, "block_size": 100},
    # It has more samples than the fit sees, and a cluster that only a further round finds.
    "large": {"n_clusters": 4, "block_size": 10_000, "n_landmarks": 300},
    "weighted": {"n_clusters": 3, "block_size": 100},
}
_CHECKPOINTS = r"(choice|iteration-2|landmarks|partition|k-means-0|round-1|round-1-partition)"
_MOMENT = re.compile(rf"/(\w+)\.zarr(?:\.scratch/run-\w+/{_CHECKPOINTS}|/zarr\.json)$")


def fit(name, inputs, **more):
    options = {"sample_weight": np.load(inputs / "weights.npy")} if name == "weighted" else {}
    X = np.load(inputs / f"{'large' if name == 'large' else 'small'}.npy")
    return gnrfm_scale.GNRFMClustering(**JOBS[name], **more).fit(X, **options)


def public_surface():
    """The names that a program may use. Those that it may give by position come with that."""
    from gnrfm_scale import report

    functions = {name: getattr(gnrfm_scale, name) for name in gnrfm_scale.__all__}
    functions |= {f"report.{name}": getattr(report, name) for name in report.__all__}
    for kind in (gnrfm_scale.GNRFM, gnrfm_scale.GNRFMClustering):
        for name, member in inspect.getmembers(kind):
            if not name.startswith(("_", "set_")):
                functions[f"{kind.__name__}.{name}"] = member
    names = list(functions)
    for name, function in functions.items():
        with suppress(TypeError, ValueError):  # It is a property, or an exception.
            for place, it in enumerate(inspect.signature(function).parameters.values()):
                names.append(f"{name}({it.name})")
                if it.kind is it.POSITIONAL_OR_KEYWORD:
                    names.append(f"{name}({it.name} at {place})")
    for command, parser in build_parser()._subparsers._group_actions[0].choices.items():
        names += [f"{command} {flag}" for flag in parser._option_string_actions]
    return names


def _copy_job(event, arguments):
    if event == "os.rename" and (match := _MOMENT.search(str(arguments[1]))):
        copy = Path("stopped", f"{match[1]} before {match[2] or 'the end'}")
        for name in (f"{match[1]}.zarr", f"{match[1]}.zarr.scratch"):
            if Path(name).exists():
                shutil.copytree(name, copy / name, dirs_exist_ok=True)


if __name__ == "__main__":
    inputs = Path(sys.argv[1])
    Path("surface.json").write_text(json.dumps(public_surface()))
    for path in (inputs / "corpus").iterdir():
        with suppress(Exception):  # A file that it cannot read is no part of the promise.
            main(["convert", str(path), f"converted/{path.name}.zarr", "--quiet"])
    sys.addaudithook(_copy_job)
    for name in JOBS:
        if name != "weighted" or "GNRFMClustering.fit(sample_weight)" in public_surface():
            fit(name, inputs, output=f"{name}.zarr")
            main(["export", f"{name}.zarr", f"{name}.csv", "--quiet"])
