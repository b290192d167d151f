"""The `predict` command."""

import argparse
from functools import partial
from typing import Any

from gnrfm_scale.cli.flags import (
    add_output_flags,
    add_parameter,
    add_runtime_flags,
    add_thresholds,
    given_thresholds,
)
from gnrfm_scale.cli.input_flags import add_input_flags, read_options
from gnrfm_scale.cli.results import load_model, produce

HELP = "label new samples with the model in a result"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT", help="the output of cluster or relabel")
    parser.add_argument("input", metavar="INPUT", help="a file, store, folder, glob or URL")
    parser.add_argument("output", metavar="OUTPUT.zarr", help="the predictions to write")
    add_parameter(parser, "missing")
    add_thresholds(parser)
    add_output_flags(parser)
    add_runtime_flags(parser)
    add_input_flags(parser)


def run(args: argparse.Namespace) -> dict[str, Any]:
    from gnrfm_scale.pipeline.model_jobs import run_prediction

    rules = args.missing, given_thresholds(args), read_options(args)
    return produce(args, partial(run_prediction, load_model(args), args.input, *rules))
