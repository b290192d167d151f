"""Parse the arguments, run a command, and turn how it ends into an exit code."""

import argparse
import json
import signal
import sys
from collections.abc import Sequence
from types import FrameType
from typing import Any, NoReturn

from gnrfm_scale.cli import (
    cluster,
    convert,
    demo,
    export,
    generate,
    predict,
    relabel,
    report,
    score,
)
from gnrfm_scale.cli.config import with_config
from gnrfm_scale.cli.console import console, show_summary
from gnrfm_scale.errors import GNRFMError, InputError, ResourceError

_COMMANDS = (cluster, predict, relabel, score, report, export, convert, generate, demo)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


class _Terminated(KeyboardInterrupt):
    """SIGTERM, raised so that it unwinds like Ctrl-C."""


def build_parser() -> argparse.ArgumentParser:
    # Abbreviations are off, since a later flag could make a script's one ambiguous.
    parser = _Parser(
        prog="gnrfm-scale",
        description="Cluster high-dimensional data that does not fit in memory.",
        allow_abbrev=False,
    )
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in _COMMANDS:
        name = module.__name__.rpartition(".")[2]
        command = commands.add_parser(
            name, help=module.HELP, description=module.HELP, allow_abbrev=False
        )
        module.add_arguments(command)
        group = command.add_argument_group("batch jobs")
        group.add_argument("--json", action="store_true", help="print the summary as one object")
        group.add_argument("--quiet", action="store_true", help="print only warnings and errors")
        group.add_argument("--config", metavar="FILE.toml", help="read flags from a file")
        command.set_defaults(command=module)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if argv is None else argv)
    as_json = "--json" in arguments
    previous = signal.signal(signal.SIGTERM, _terminate)
    try:
        arguments = with_config(arguments)
        as_json = "--json" in arguments
        args = build_parser().parse_args(arguments)
        with console(args.quiet) as args.progress:
            summary = args.command.run(args)
    except GNRFMError as error:
        return _fail(str(error), error.exit_code, as_json)
    except MemoryError:
        message = "Out of memory. Set --memory-limit to what this job may really use."
        return _fail(message, ResourceError.exit_code, as_json)
    except KeyboardInterrupt as stop:
        number = signal.SIGTERM if isinstance(stop, _Terminated) else signal.SIGINT
        message = f"Stopped by {number.name}. A cluster job goes on from here with --resume."
        return _fail(message, 128 + number, as_json)
    finally:
        signal.signal(signal.SIGTERM, previous)
    if args.json:
        print(json.dumps({"status": "ok", **summary}))
    elif not args.quiet:
        getattr(args.command, "show", show_summary)(summary)
    return 0


def _terminate(_number: int, _frame: FrameType | None) -> None:
    raise _Terminated


def _fail(message: str, code: int, as_json: bool) -> int:
    print(f"error: {message}", file=sys.stderr)
    if as_json:
        failure: dict[str, Any] = {"status": "error", "exit_code": code, "message": message}
        print(json.dumps(failure))
    return code
