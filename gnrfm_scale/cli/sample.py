"""The `sample` command."""

import argparse
from typing import Any

from gnrfm_scale.cli.flags import COUNT, add_cluster_flags, add_memory_flag, open_client, parser_of
from gnrfm_scale.cli.input_flags import add_storage_flag
from gnrfm_scale.cli.results import load_model

HELP = "write a table of samples that cover the data, with a column to fill in for `teach`"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT", help="a result with a model; it is only read")
    parser.add_argument("output", metavar="OUTPUT", help="the table to write: .csv or .parquet")
    parser.add_argument(
        "-n",
        "--n-samples",
        dest="count",
        type=parser_of(COUNT),
        default=30,
        metavar="N",
        help="how many (default: 30)",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an existing file")
    add_memory_flag(parser)
    add_cluster_flags(parser)
    add_storage_flag(parser)


def run(args: argparse.Namespace) -> dict[str, Any]:
    from gnrfm_scale.io.export import check_export_target, export_columns
    from gnrfm_scale.io.location import Location
    from gnrfm_scale.pipeline.context import Runtime, refuse_overlap
    from gnrfm_scale.pipeline.drawing import draw_samples
    from gnrfm_scale.pipeline.question_table import question_table
    from gnrfm_scale.pipeline.stored import mapper_for

    result = load_model(args)
    target = Location.of(args.output, args.storage_options)
    refuse_overlap(target, str(result.location))
    check_export_target(target, args.overwrite)
    with open_client(args, threads=1) as client:
        runtime = Runtime(args.memory_limit, client=client, own_workers=bool(args.workers))
        positions = draw_samples(result, args.count, runtime)
        table = question_table(result, positions, mapper_for(client, result.columns))
    export_columns(table, result.facts.input.id_type, target)
    n_clusters = len(set(table["cluster"]) - {-1})
    return {"output": str(target), "n_samples": len(positions), "n_clusters": n_clusters}
