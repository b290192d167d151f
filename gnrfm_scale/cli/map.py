"""The `map` command."""

import argparse
from typing import Any

from gnrfm_scale.cli.flags import add_memory_flag
from gnrfm_scale.cli.input_flags import add_storage_flag
from gnrfm_scale.cli.results import load_model

HELP = "write two coordinates for every sample of a result, without the input"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT", help="a result with a model")
    parser.add_argument(
        "output", metavar="OUTPUT", help="an array (.npy), or a table (.csv, .parquet) with ids"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an existing file")
    add_memory_flag(parser)
    add_storage_flag(parser)


def run(args: argparse.Namespace) -> dict[str, Any]:
    from gnrfm_scale.io.export import check_places_target, export_places
    from gnrfm_scale.io.location import Location
    from gnrfm_scale.pipeline.context import refuse_overlap
    from gnrfm_scale.pipeline.mapping import Places

    result, target = load_model(args), Location.of(args.output, args.storage_options)
    refuse_overlap(target, str(result.location))
    check_places_target(target, args.overwrite)
    places = Places(result, args.memory_limit)
    id_type = result.attributes["input"].get("id_type")
    export_places(places.pieces(), result.columns, id_type, target)
    return {"output": str(target), "n_samples": places.shape[0]}
