"""The `report` command."""

import argparse
from typing import Any

from gnrfm_scale.cli.flags import add_cluster_flags, add_memory_flag, open_client
from gnrfm_scale.cli.input_flags import add_storage_flag

HELP = "show a result as one self-contained HTML page"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT", help="the output of cluster or predict")
    parser.add_argument(
        "output", metavar="OUTPUT.html", nargs="?", help="the page (default: beside RESULT)"
    )
    parser.add_argument("--truth", metavar="FILE", help="true labels, for accuracy and NMI")
    parser.add_argument("--key", metavar="NAME", help="the array or column of --truth to read")
    parser.add_argument(
        "--overwrite", action="store_true", help="replace a file even if it is not a report"
    )
    add_memory_flag(parser, default="no limit")
    add_cluster_flags(parser)
    add_storage_flag(parser)


def run(args: argparse.Namespace) -> dict[str, Any]:
    from dataclasses import replace

    from gnrfm_scale.engine.heap import return_freed_memory
    from gnrfm_scale.pipeline.stored import mapper_for
    from gnrfm_scale.report import write_report
    from gnrfm_scale.report.findings import findings_of

    return_freed_memory()
    findings = findings_of(args.result, args.storage_options)
    with open_client(args) as client:
        mapper = mapper_for(client, findings.columns)
        output = write_report(
            replace(findings, mapper=mapper, n_local_workers=args.workers or 0),
            args.output,
            truth=args.truth,
            key=args.key,
            overwrite=args.overwrite,
            storage_options=args.storage_options,
            memory_limit=args.memory_limit,
        )
    return {"output": output}
