"""The `cluster` command."""

import argparse
from functools import partial
from typing import Any

from gnrfm_scale.cli.flags import add_parameter, open_runtime
from gnrfm_scale.cli.input_flags import read_options
from gnrfm_scale.cli.results import add_job_flags, destination_of, produce
from gnrfm_scale.parameters import RULES, Parameters

HELP = "cluster the samples of INPUT into a result store"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="INPUT", help="a file, store, folder, glob or URL")
    parser.add_argument("output", metavar="OUTPUT.zarr", help="the result to write")
    add_parameter(parser, "n_clusters", required=True)
    add_job_flags(parser, reads_input=True, resumes=True)
    parser.add_argument("--dry-run", action="store_true", help="print the plan and stop")
    group = parser.add_argument_group("model")
    for name in RULES:
        if name != "n_clusters":
            add_parameter(group, name)


def run(args: argparse.Namespace) -> dict[str, Any]:
    parameters = Parameters(**{name: getattr(args, name) for name in RULES})
    job = args.input, parameters, read_options(args)

    from gnrfm_scale.pipeline.cluster_job import describe_clustering, run_clustering

    if not args.dry_run:
        return produce(args, partial(run_clustering, *job), args.resume)
    with open_runtime(args) as runtime:
        return describe_clustering(*job, runtime, destination_of(args, args.resume))
