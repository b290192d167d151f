"""The `predict` command."""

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

HELP = "label new samples with the model in a result"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT", help="the output of cluster or relabel")
    parser.add_argument("input", metavar="INPUT", help="a file, store, folder, glob or URL")
    parser.add_argument("output", metavar="OUTPUT.zarr", help="the predictions to write")
    add_parameter(parser, "missing")
    add_thresholds(parser)
    add_job_flags(parser, reads_input=True)


def run(args: argparse.Namespace) -> dict[str, Any]:
    from gnrfm_scale.pipeline.model_jobs import run_prediction

    thresholds = given_thresholds(args)
    options = read_options(args)
    job = partial(run_prediction, load_model(args), args.input, args.missing, thresholds, options)
    return produce(args, job)
