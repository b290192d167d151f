"""The `relabel` command."""

import argparse
from functools import partial
from typing import Any

from gnrfm_scale.cli.flags import add_parameter
from gnrfm_scale.cli.results import (
    add_job_flags,
    add_thresholds,
    given_thresholds,
    load_model,
    produce,
)

HELP = "cut a result's hierarchy at another number of clusters, without the input"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT", help="the output of cluster")
    parser.add_argument("output", metavar="OUTPUT.zarr", help="the new result to write")
    add_parameter(parser, "n_clusters", required=True)
    add_thresholds(parser)
    add_job_flags(parser)


def run(args: argparse.Namespace) -> dict[str, Any]:
    from gnrfm_scale.pipeline.model_jobs import run_relabelling

    job = partial(run_relabelling, load_model(args), args.n_clusters, given_thresholds(args))
    return produce(args, job)
