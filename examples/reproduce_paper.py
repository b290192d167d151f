"""Run the GNRFM paper's experiments and print each result beside the published one.

The paper is Wang, Yang, Yue and Wang, IEEE Access 8 (2020), doi 10.1109/ACCESS.2020.3000816.
See docs/paper.md for the data sets and the measured tables.
"""

import argparse
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from paper import cases, figures
from paper.baselines.limits import Limits
from paper.cells import Cells, load_cells, save_cells
from paper.datasets import MissingDataError
from paper.methods import METHODS
from paper.runs import Choices, run_table
from paper.tables import render

from gnrfm_scale.engine.threads import single_threaded_blas
from gnrfm_scale.errors import GNRFMError
from gnrfm_scale.sizes import parse_size


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--quick", action="store_true", help="one draw of the smallest synthetic size; no data")
    add("--data", type=Path, default=os.environ.get("GNRFM_DATA"), help="default: $GNRFM_DATA")
    add("--tables", type=int, nargs="*", choices=cases.TITLES, help="default: all; may be empty")
    add("--methods", nargs="+", choices=METHODS, default=METHODS, help="default: all")
    add("--reading", choices=cases.READINGS, help="of AALM, in place of each table's own")
    add("--seeds", type=_count, help="draws per synthetic cell (default: 3)")
    add("--large-seeds", type=_count, help=f"the same above {cases.LARGE} samples")
    add("--time-limit", type=_count, default=60, help="CPU seconds per baseline cell (default: 60)")
    add("--memory-limit", type=parse_size, default=Limits.memory, help="for a baseline, as 4GB")
    add("--cells", type=Path, help="JSON file of cells: those run replace its own, the rest stay")
    add("--show", action="store_true", help="print from --cells and run no table")
    add("--brief", action="store_true", help="print accuracy only")
    add("--figures", type=Path, metavar="FOLDER", help="draw Figures 1 to 5 and 7 there")
    arguments = parser.parse_args()
    if arguments.tables is None:
        arguments.tables = [2] if arguments.quick else list(cases.TITLES)
    if arguments.quick and set(arguments.tables) - cases.NOISE.keys():
        parser.error("--quick runs the synthetic tables only: 2, 3 and 4")
    if arguments.show and not (arguments.cells and arguments.cells.is_file()):
        parser.error("--show needs --cells to name a saved file")
    if arguments.data and not arguments.data.is_dir():
        parser.error(f"the data folder {arguments.data} does not exist")
    return arguments


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number >= 1, not {text!r}")
    return int(text)


def run_tables(arguments: argparse.Namespace, cells: Cells) -> None:
    choices = Choices(
        arguments.methods, arguments.time_limit, arguments.memory_limit, arguments.reading
    )
    sizes = cases.SIZES[:1] if arguments.quick else cases.SIZES
    seeds = arguments.seeds or (1 if arguments.quick else 3)
    for table in arguments.tables:
        if table in cases.NOISE:
            chosen = cases.synthetic_cases(table, sizes, seeds, arguments.large_seeds or seeds)
        else:
            chosen = cases.real_cases(table, arguments.data)
        with _skipped_without_data(f"Table {table}"):
            for key, cell in run_table(table, chosen, choices):
                cells[key] = cell
                outcome = f"{cell.mean().accuracy:.2f}%" if cell.fits else f"not run: {cell.note}"
                print(f"Table {table}, {key.case}, {key.method}: {outcome}", file=sys.stderr)
                if arguments.cells:
                    save_cells(cells, arguments.cells)


def draw_figures(arguments: argparse.Namespace) -> None:
    figures.draw_synthetic_affinity(arguments.figures)
    if not arguments.quick:
        for number, draw in ((5, figures.draw_har), (7, figures.draw_yale_b)):
            with _skipped_without_data(f"Figure {number}"):
                draw(arguments.figures, arguments.data)
    figures.draw_convergence(arguments.figures, cases.SIZES[0 if arguments.quick else -1])


@contextmanager
def _skipped_without_data(what: str) -> Iterator[None]:
    try:
        yield
    except MissingDataError as error:
        print(f"{what} is skipped: {error}.", file=sys.stderr)


def main() -> None:
    arguments = parse_arguments()
    cells = load_cells(arguments.cells) if arguments.cells and arguments.cells.exists() else {}
    with single_threaded_blas():
        if not arguments.show:
            run_tables(arguments, cells)
        wanted = {
            key: cell
            for key, cell in cells.items()
            if key.table in arguments.tables and key.method in arguments.methods
        }
        if wanted:
            print(render(wanted, arguments.brief))
        if arguments.figures:
            draw_figures(arguments)


if __name__ == "__main__":
    try:
        main()
    except GNRFMError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_code)
