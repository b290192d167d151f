"""Fill the cells of one table."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from gnrfm_scale.errors import GNRFMError
from paper.baselines.limits import Limits, OutOfTimeError
from paper.cases import NOISE, Case, Setting
from paper.cells import DEFAULTS, Cell, Key
from paper.datasets import Labelled
from paper.methods import run_method


@dataclass(frozen=True)
class Choices:
    methods: list[str]
    #: CPU seconds for all the fits of one baseline's cell.
    time_limit: float
    memory_limit: int
    #: In place of each table's own reading of the algorithm.
    reading: str | None


def run_table(table: int, cases: Iterable[Case], choices: Choices) -> Iterator[tuple[Key, Cell]]:
    """Raises MissingDataError if the table's data is not there."""
    too_slow: set[tuple[str, int | None]] = set()
    for case in cases:
        data = case.load()
        for method, mu_v, setting in _columns(case, choices):
            if (method, mu_v) in too_slow:
                cell = Cell(note=f"a smaller case took over {choices.time_limit:g} s")
            else:
                try:
                    cell = _run_cell(method, data, setting, choices)
                except OutOfTimeError:
                    cell = Cell(note=f"over {choices.time_limit:g} s")
                    if table in NOISE:  # whose cases only grow
                        too_slow.add((method, mu_v))
                except GNRFMError as error:
                    cell = Cell(note=str(error))
            yield Key(table, case.name, mu_v, method), cell


def _columns(case: Case, choices: Choices) -> Iterator[tuple[str, int | None, Setting]]:
    for setting in case.settings:
        setting = replace(setting, reading=choices.reading or setting.reading)
        for method in choices.methods:
            if method != DEFAULTS:
                yield method, setting.mu_v, setting
    if DEFAULTS in choices.methods:
        yield DEFAULTS, None, case.settings[0]


def _run_cell(method: str, data: list[Labelled], setting: Setting, choices: Choices) -> Cell:
    limits = Limits(choices.memory_limit, choices.time_limit)
    fits = [run_method(method, one, setting, limits) for one in data]
    notes = [data[0].caveat]
    if method == "AALM":
        notes.append(f"{setting.reading} reading")
        if setting.max_rank:
            notes.append(f"K = {setting.max_rank}, a narrow peak")
    if unfinished := sum(not fit.converged for fit in fits):
        notes.append(f"{unfinished} not converged")
    return Cell(fits, "; ".join(filter(None, notes)))
