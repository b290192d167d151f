"""A random sample of a source, gathered during a pass, so that passes over it are cheap."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse
from scipy.sparse import csr_array

from gnrfm_scale.engine.runner import Block, Sums
from gnrfm_scale.engine.sampling import Sample
from gnrfm_scale.engine.scratch import Record, Scratch
from gnrfm_scale.io.source import Raw, Source, as_dense, as_sparse


@dataclass(frozen=True)
class Draw:
    """The kernel that gathers a sample: onto the client, or into scratch if it is large."""

    name: str
    sample: Sample
    in_memory: bool
    sparse: bool = False
    #: Which of the drawn rows to keep. By default, all.
    wanted: Callable[[Raw], np.ndarray] | None = None

    def __call__(self, block: Block) -> Sums:
        positions = self.sample.positions(block.start, block.stop)
        rows = block.read()[positions - block.start]
        rows = as_sparse(rows) if self.sparse else rows
        if self.wanted:
            is_wanted = self.wanted(rows)
            rows = rows[is_wanted]
            positions = positions[is_wanted]
        if self.in_memory:
            return {self.name: [(rows, positions)]}
        block.store(self.name, record_of(rows))
        return {self.name: [rows.shape[0]]}

    def gathered(self, sums: Sums, whole: Source, scratch: Scratch) -> "Subset":
        """The drawn samples as a source. This kernel's entry is removed from the sums."""
        parts = sums.pop(self.name)
        if self.in_memory:
            rows, positions = zip(*parts, strict=True)
            return _InMemory(whole, stacked(rows), np.concatenate(positions))
        return _InScratch(whole, scratch, self.name, parts)


class Subset(Source):
    #: Of its samples in the whole source, if it is held in memory.
    positions: np.ndarray | None = None

    def __init__(self, whole: Source, n_samples: int) -> None:
        self.n_samples, self.n_features = n_samples, whole.n_features
        self.dtype = whole.dtype
        self.name = whole.name

    @abstractmethod
    def rows(self, start: int, stop: int) -> Raw:
        """Samples start..stop, dense or sparse as they were gathered."""

    def read(self, start: int, stop: int) -> np.ndarray:
        return as_dense(self.rows(start, stop))

    def read_sparse(self, start: int, stop: int) -> csr_array:
        return as_sparse(self.rows(start, stop))


class _InMemory(Subset):
    in_memory = True

    def __init__(self, whole: Source, rows: Raw, positions: np.ndarray) -> None:
        super().__init__(whole, rows.shape[0])
        self._rows = rows
        self.positions = positions

    def rows(self, start: int, stop: int) -> Raw:
        return self._rows if stop - start == self.n_samples else self._rows[start:stop]


class _InScratch(Subset):
    def __init__(self, whole: Source, scratch: Scratch, name: str, counts: list[int]) -> None:
        self.scratch = scratch
        self.record_name = name
        self.edges = np.cumsum([0, *counts])
        super().__init__(whole, int(self.edges[-1]))

    def rows(self, start: int, stop: int) -> Raw:
        pieces = []
        for index, first, end in overlaps(self.edges, start, stop):
            piece = rows_of(self.scratch.get(f"{self.record_name}.{index}"), self.n_features)
            offset = self.edges[index]
            pieces.append(piece[first - offset : end - offset])
        return stacked(pieces)


@dataclass(frozen=True)
class Samples:
    """Raw rows, and the number of each one's batch if the input has batches."""

    rows: Raw
    batches: np.ndarray | None

    def __getitem__(self, kept: np.ndarray | slice) -> "Samples":
        return Samples(self.rows[kept], None if self.batches is None else self.batches[kept])

    def __add__(self, later: "Samples") -> "Samples":
        batches = None if self.batches is None else np.r_[self.batches, later.batches]
        return Samples(stacked([self.rows, later.rows]), batches)


def overlaps(edges: np.ndarray, start: int, stop: int) -> Iterator[tuple[int, int, int]]:
    """Each interval between the edges that has a part of start..stop: its index, and that part."""
    first, last = np.searchsorted(edges, [start, stop - 1], side="right") - 1
    for index in range(first, last + 1):
        if edges[index] < edges[index + 1]:
            yield index, max(start, edges[index]), min(stop, edges[index + 1])


def stacked(pieces: Sequence[Raw]) -> Raw:
    if isinstance(pieces[0], np.ndarray):
        return np.concatenate(pieces)
    return scipy.sparse.vstack(pieces, format="csr")


def record_of(rows: Raw) -> Record:
    if isinstance(rows, np.ndarray):
        return {"rows": rows}
    return {"data": rows.data, "indices": rows.indices, "indptr": rows.indptr}


def rows_of(record: Record, n_features: int) -> Raw:
    if "rows" in record:
        return record["rows"]
    shape = len(record["indptr"]) - 1, n_features
    return csr_array((record["data"], record["indices"], record["indptr"]), shape)
