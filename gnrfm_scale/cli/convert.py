"""The `convert` command."""

import argparse
import os
from contextlib import ExitStack
from tempfile import TemporaryDirectory
from typing import Any

from gnrfm_scale.cli.console import log
from gnrfm_scale.cli.flags import byte_size
from gnrfm_scale.cli.input_flags import add_input_flags, read_options
from gnrfm_scale.errors import InputError

HELP = "write any input to a zarr store that is quick to cluster"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="INPUT", help="a file, store, folder, glob or URL")
    parser.add_argument("output", metavar="OUTPUT.zarr", help="the store to write")
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier conversion")
    parser.add_argument(
        "--no-compression", action="store_true", help="take more space, and read faster"
    )
    parser.add_argument(
        "--memory-limit", type=byte_size, metavar="SIZE", help="such as 500MB (default: 2GB)"
    )
    parser.add_argument(
        "--scratch",
        metavar="FOLDER",
        help="where text and compressed inputs are unpacked (default: beside a local output)",
    )
    add_input_flags(parser)


def run(args: argparse.Namespace) -> dict[str, Any]:
    from gnrfm_scale.engine.lock import exclusive_if_allowed
    from gnrfm_scale.io.convert import check_convert_target, write_zarr
    from gnrfm_scale.io.faults import writing
    from gnrfm_scale.io.location import Location
    from gnrfm_scale.io.readers import open_source

    if "://" in (args.scratch or ""):
        raise InputError("convert runs on this machine, so give a local folder as --scratch.")
    options = read_options(args)
    data = Location.of(args.input, options.storage_options)
    target = Location.of(args.output, options.storage_options)
    check_convert_target(target, args.overwrite, str(data))
    with exclusive_if_allowed(target), ExitStack() as cleanup:

        def spool() -> Location:
            # The system's temporary folder is often small, or held in memory.
            parent = args.scratch or (os.path.dirname(target.path) if target.is_local else None)
            with writing(parent or "a temporary folder"):
                if parent:
                    os.makedirs(parent, exist_ok=True)
                folder = TemporaryDirectory(prefix=".gnrfm-convert-", dir=parent)
            return Location.of(cleanup.enter_context(folder))

        source = open_source(data, options, spool=spool, memory_limit=args.memory_limit)
        for note in source.notes:
            log.info(note)
        for warning in source.warnings:
            log.warning(warning)
        write_zarr(
            source,
            target,
            overwrite=args.overwrite,
            memory_limit=args.memory_limit,
            compress=not args.no_compression,
        )
    return {
        "output": str(target),
        "n_samples": source.n_samples,
        "n_features": source.n_features,
        "dtype": str(source.dtype),
        "has_ids": source.has_ids,
    }
