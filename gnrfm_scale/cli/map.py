"""The `map` command."""

import argparse
from typing import Any

from gnrfm_scale.cli.flags import add_cluster_flags, add_memory_flag, open_client, wants_cluster
from gnrfm_scale.cli.input_flags import add_storage_flag
from gnrfm_scale.cli.results import load_model

HELP = "write two coordinates for every sample of a result, without the input"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT", help="a result with a model")
    parser.add_argument(
        "output", metavar="OUTPUT", help="an array (.npy), or a table (.csv, .parquet) with ids"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an existing file")
    add_memory_flag(parser, default="no limit")
    add_cluster_flags(parser)
    add_storage_flag(parser)


def run(args: argparse.Namespace) -> dict[str, Any]:
    from gnrfm_scale.io.export import check_places_target, export_places, is_parquet
    from gnrfm_scale.io.location import Location
    from gnrfm_scale.pipeline.context import refuse_overlap
    from gnrfm_scale.pipeline.mapping import Places
    from gnrfm_scale.pipeline.stored import mapper_for

    result = load_model(args)
    target = Location.of(args.output, args.storage_options)
    refuse_overlap(target, str(result.location))
    in_parts = wants_cluster(args) and is_parquet(target)
    check_places_target(target, args.overwrite, in_parts)
    id_type = result.facts.input.id_type
    with open_client(args, threads=1) as client:
        mapper = mapper_for(client, result.columns, target if in_parts else None)
        places = Places(result, args.memory_limit, n_local_workers=args.workers or 0)
        export_places(places, id_type, target, mapper, in_parts)
    return {"output": str(target), "n_samples": places.shape[0]}
