"""The `export` command."""

import argparse
from typing import TYPE_CHECKING, Any

from gnrfm_scale.cli.flags import COUNT, add_cluster_flags, open_client, parser_of, wants_cluster
from gnrfm_scale.cli.input_flags import add_storage_flag
from gnrfm_scale.errors import InputError

if TYPE_CHECKING:
    from gnrfm_scale.io.location import Location

HELP = "write a result's labels and scores to CSV, Parquet or AnnData, or as a map of labels"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT", help="the output of cluster or predict")
    parser.add_argument(
        "output",
        metavar="OUTPUT",
        help="a table (.csv, .parquet) or a map of labels (.npy, .png, .tif); or see --obs",
    )
    parser.add_argument(
        "--n-clusters",
        type=_counts,
        nargs="+",
        metavar="K",
        help="add a column label_K for each count, such as 5,10,20; a map takes one count",
    )
    parser.add_argument("--second-label", action="store_true", help="add the second-best cluster")
    parser.add_argument(
        "--clusters",
        action="store_true",
        help="write a row for each cluster instead, with its name, size and description",
    )
    parser.add_argument(
        "--obs",
        nargs="?",
        const="gnrfm",
        metavar="NAME",
        help="add the columns NAME, NAME_confidence and the other scores to the obs of OUTPUT, "
        "an existing .h5ad file or AnnData .zarr store, matched by id (NAME's default: gnrfm)",
    )
    parser.add_argument(
        "--overwrite", action="store_true", help="replace an existing file, or columns of obs"
    )
    add_cluster_flags(parser)
    add_storage_flag(parser)


def _counts(text: str) -> list[int]:
    return [parser_of(COUNT)(part) for part in text.split(",")]


def run(args: argparse.Namespace) -> dict[str, Any]:
    from gnrfm_scale.engine.lock import exclusive
    from gnrfm_scale.io.export import check_export_target, columns_of, export_table, is_parquet
    from gnrfm_scale.io.label_map import export_map, is_map
    from gnrfm_scale.io.location import Location
    from gnrfm_scale.io.obs import export_obs
    from gnrfm_scale.io.result import open_result, per_sample_arrays

    result, target = (
        Location.of(path, args.storage_options) for path in (args.result, args.output)
    )
    if args.clusters:
        return _export_clusters(args, result, target)
    if wants_cluster(args) and (args.obs is not None or is_map(target)):
        raise InputError(
            "Only a table is written by workers. Leave out --workers and --scheduler for a map of "
            "labels and for --obs."
        )
    group = open_result(result)
    counts = [count for listed in args.n_clusters or () for count in listed]
    more = _more_columns(group, counts, args.second_label)
    if args.obs is None and is_map(target):
        from gnrfm_scale.report.style import cluster_colours

        if len(counts) > 1 or args.second_label:
            raise InputError(
                "A map holds one set of labels. Export a table, or one count at a time."
            )
        attributes: dict[str, Any] = dict(group.attrs)
        labels = more[f"label_{counts[0]}"] if counts else columns_of(group)["label"]
        colours = cluster_colours(counts[0] if counts else len(attributes["cluster_sizes"]))
        export_map(labels, attributes["input"], colours, target, overwrite=args.overwrite)
        return {"output": str(target), "n_samples": labels.shape[0]}
    if args.obs is None:
        from gnrfm_scale.pipeline.stored import mapper_for

        in_parts = wants_cluster(args) and is_parquet(target)
        check_export_target(target, args.overwrite, in_parts)
        with open_client(args) as client:
            mapper = mapper_for(client, per_sample_arrays(group), target if in_parts else None)
            n_samples = export_table(
                group, target, overwrite=args.overwrite, more=more, mapper=mapper, in_parts=in_parts
            )
        return {"output": str(target), "n_samples": n_samples}
    if not target.exists():
        raise InputError(f"{target} does not exist. Give the AnnData file to add the labels to.")
    if target.is_bucket:
        raise InputError(f"{target} is a whole bucket. Name the AnnData store in it.")
    columns = columns_of(group) | more
    with exclusive(target):
        added = export_obs(columns, target, args.obs, overwrite=args.overwrite)
    return {"output": str(target), "n_samples": columns["label"].shape[0], "columns": added}


def _export_clusters(
    args: argparse.Namespace, result: "Location", target: "Location"
) -> dict[str, Any]:
    from gnrfm_scale.io.export import check_export_target, export_columns
    from gnrfm_scale.pipeline.cluster_table import cluster_table
    from gnrfm_scale.pipeline.context import refuse_overlap
    from gnrfm_scale.pipeline.result import load_any

    if args.n_clusters or args.second_label or args.obs is not None or wants_cluster(args):
        raise InputError(
            "--clusters writes one small table. Leave out --n-clusters, --second-label, --obs, "
            "--workers and --scheduler."
        )
    refuse_overlap(target, str(result))
    check_export_target(target, args.overwrite)
    facts, _, arrays, fit = load_any(result)
    table = cluster_table(facts, arrays, fit)
    export_columns(table, None, target)
    return {"output": str(target), "n_clusters": len(table["id"])}


def _more_columns(group: Any, counts: list[int], second_label: bool) -> dict[str, Any]:
    from gnrfm_scale.pipeline.cuts import labels_at

    if second_label and "second_labels" not in group:
        raise InputError(
            "This result of an earlier release has no second labels. `relabel` adds them."
        )
    more = {"second_label": group["second_labels"]} if second_label else {}
    return more | {f"label_{count}": labels_at(group, count) for count in counts}
