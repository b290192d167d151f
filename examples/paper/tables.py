"""Cells as Markdown, each beside the published figure."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from statistics import median

from paper.cases import MOTIONS, NOISE, TITLES
from paper.cells import DEFAULTS, Cell, Cells, Key
from paper.methods import BASELINES, METHODS
from paper.published import published

#: Points of accuracy under the paper's that count as a shortfall.
_MARGINS = {"AALM": 3.0, DEFAULTS: 0.005}
_FORMATS = {"seconds": ".3g", "iterations": ".0f", "accuracy": ".2f", "nmi": ".4f"}


def render(cells: Cells, brief: bool) -> str:
    cells = _in_order(cells | _all_motions(cells))
    parts = ["Published figures are in brackets; beside the defaults, the paper's best AALM cell."]
    for table, title in TITLES.items():
        if own := {key: cell for key, cell in cells.items() if key.table == table}:
            parts += [f"## Table {table}: {title}", _accuracies(own) if brief else _in_full(own)]
    if rows := list(_shortfalls(cells)):
        header = ["table", "case", "method", "accuracy", "paper"]
        parts += ["## Under the paper: AALM by over 3 points, or the defaults at all"]
        parts += [_markdown(header, rows)]
    if rows := list(_speed_ratios(cells)):
        header = ["table", "baseline", "cells", "median", "range", "paper's median"]
        parts += ["## A baseline's time over AALM's, where both ran", _markdown(header, rows)]
    return "\n\n".join(parts)


def _all_motions(cells: Cells) -> Cells:
    pooled = {}
    for key, two in cells.items():
        if key.case == MOTIONS[0] and (three := cells.get(key._replace(case=MOTIONS[1]))):
            both = Cell(two.fits + three.fits) if two.fits and three.fits else Cell()
            pooled[key._replace(case="all motions")] = both
    return pooled


def _in_order(cells: Cells) -> Cells:
    cases = list(dict.fromkeys((key.table, key.case) for key in cells))

    def place(key: Key) -> tuple[float, ...]:
        row = cases.index((key.table, key.case))
        return key.table, row, key.mu_v or float("inf"), METHODS.index(key.method)

    return {key: cells[key] for key in sorted(cells, key=place)}


def _in_full(cells: Cells) -> str:
    header = ["case", "method", "CPU s", "iterations", "accuracy %", "NMI", "fits", "note"]
    rows = [
        [
            key.case,
            _method(key),
            *(_beside(key, cell, name, spec) for name, spec in _FORMATS.items()),
            len(cell.fits) or "not run",
            cell.note,
        ]
        for key, cell in cells.items()
    ]
    return _markdown(header, rows)


def _accuracies(cells: Cells) -> str:
    rows: dict[str, dict[str, str]] = defaultdict(dict)
    for key, cell in cells.items():
        rows[key.case][_method(key)] = _beside(key, cell, "accuracy", ".1f")
    methods = list(dict.fromkeys(map(_method, cells)))
    body = [[case, *(row.get(method, "") for method in methods)] for case, row in rows.items()]
    notes = dict.fromkeys(cell.note for cell in cells.values() if cell.fits and cell.note)
    footnote = f"\n\nNotes: {' / '.join(notes)}." if notes else ""
    return _markdown(["accuracy %", *methods], body) + footnote


def _shortfalls(cells: Cells) -> Iterator[list[object]]:
    for key, cell in cells.items():
        if key.method in _MARGINS and cell.fits and (paper := published(key)):
            ours = cell.mean().accuracy
            if ours < paper.accuracy - _MARGINS[key.method]:
                yield [key.table, key.case, _method(key), f"{ours:.2f}", f"{paper.accuracy:.2f}"]


def _speed_ratios(cells: Cells) -> Iterator[list[object]]:
    ours, theirs = defaultdict(list), defaultdict(list)
    for key, cell in cells.items():
        rival = key._replace(method="AALM")
        if key.method not in BASELINES or key.case in MOTIONS or rival not in cells:
            continue
        # Only the draws that both methods ran.
        if pairs := list(zip(cell.fits, cells[rival].fits, strict=False)):
            slow, fast = (sum(fit.seconds for fit in fits) for fits in zip(*pairs, strict=True))
            ours[key.table, key.method].append(slow / fast)
            if paper := published(key):
                theirs[key.table, key.method].append(paper.seconds / published(rival).seconds)
    for group, ratios in ours.items():
        spread = f"{_ratio(min(ratios))} to {_ratio(max(ratios))}"
        paper_median = _ratio(median(theirs[group])) if theirs[group] else ""
        yield [*group, len(ratios), _ratio(median(ratios)), spread, paper_median]


def _ratio(value: float) -> str:
    return f"{value:.0f}" if value >= 10 else f"{value:.2g}"


def _method(key: Key) -> str:
    return f"{key.method}, μ_V = {key.mu_v}" if key.table in NOISE and key.mu_v else key.method


def _beside(key: Key, cell: Cell, name: str, spec: str) -> str:
    ours = format(getattr(cell.mean(), name), spec) if cell.fits else "–"
    paper = published(key)
    return f"{ours} ({getattr(paper, name):{spec}})" if paper else ours


def _markdown(header: list[str], rows: Iterable[list[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
