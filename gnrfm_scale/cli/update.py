"""The `update` command."""

import argparse
from functools import partial
from typing import Any

from gnrfm_scale.cli.flags import add_parameter
from gnrfm_scale.cli.input_flags import read_options
from gnrfm_scale.cli.results import (
    add_job_flags,
    add_thresholds,
    given_thresholds,
    load_model,
    produce,
)

HELP = "grow the model in a result by new samples; its clusters keep their ids"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT", help="a result with a model; it is only read")
    parser.add_argument("input", metavar="NEW_DATA", help="a file, store, folder, glob or URL")
    parser.add_argument("output", metavar="OUTPUT.zarr", help="the grown model and the new labels")
    text = "old and new clusters together (default: auto if RESULT had that, and else its count)"
    add_parameter(parser, "n_clusters", default=None, help=text)
    add_parameter(parser, "missing")
    add_thresholds(parser)
    add_job_flags(parser, reads_input=True, resumes=True)


def run(args: argparse.Namespace) -> dict[str, Any]:
    import numpy as np

    from gnrfm_scale.explain.changes import changes_of
    from gnrfm_scale.pipeline.cluster_job import run_clustering
    from gnrfm_scale.pipeline.update import Earlier

    base = Earlier(load_model(args))
    asked = base.parameters(args.n_clusters, missing=args.missing, **given_thresholds(args))
    job = partial(run_clustering, args.input, asked, read_options(args), base=base)
    summary = produce(args, job, args.resume)
    sizes = summary["cluster_sizes"]
    n_old = base.result.model.n_clusters
    # An earlier release's update, which is only kept here, did not record the earlier sizes.
    before = summary["earlier_sizes"] or np.pad(base.history.sizes, (0, len(sizes) - n_old))
    changes = changes_of(np.array(before), np.array(sizes))[:n_old]
    rising = np.flatnonzero(changes == "rising").tolist()
    return summary | {
        "new_clusters": list(range(n_old, len(sizes))),
        "rising_clusters": rising,
        # Earlier releases had only this name.
        "grown_clusters": rising,
        "falling_clusters": np.flatnonzero(changes == "falling").tolist(),
    }
