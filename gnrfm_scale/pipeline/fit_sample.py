"""The sample that U is fitted on. Its size and its blocks never depend on memory or storage."""

from dataclasses import dataclass
from typing import Self

from gnrfm_scale.affinity.base import FEWEST_PER_CLUSTER
from gnrfm_scale.io.source import Source
from gnrfm_scale.parameters import AUTO, Parameters, given_or
from gnrfm_scale.solver.sparse_rows import is_sparse

# About this many values, within these numbers of rows, in steps of the fewest.
_VALUES = 2**24
_FEWEST_ROWS = 2048
_MOST_ROWS = 16384
_ROWS_PER_COLUMN = 2
# Data that is hardly larger than its sample is taken whole.
_NEARLY_ALL = 1.25
_MOST_VALUES_IN_MEMORY = 3 * 2**23
_BLOCK_VALUES = 2**19
_FEWEST_BLOCK_ROWS = 128
_SPARSE_BLOCK_ROWS = 4096


@dataclass(frozen=True)
class FitSample:
    size: int
    sparse: bool
    in_memory: bool
    #: None where it takes the input's.
    block_size: int | None

    @classmethod
    def of(cls, asked: Parameters, source: Source, n_entries: int | None) -> Self | None:
        """None if the solver runs on the input itself. `n_entries` are its non-zeros, if known."""
        n = source.n_samples
        m = source.n_features
        sparse = is_sparse(n, m, n_entries)
        if asked.fit_samples != AUTO:
            size = asked.fit_samples or n
            return cls(size, sparse, False, None) if size < n else None
        # A sparse entry takes about the room of two values.
        row_values = 1 + 2 * (n_entries or 0) // n if sparse else m
        size = min(_VALUES // row_values // _FEWEST_ROWS * _FEWEST_ROWS, _MOST_ROWS)
        rank = min(given_or(asked.max_rank, 1) or m, m)
        needed = FEWEST_PER_CLUSTER * asked.n_clusters_or(1), _ROWS_PER_COLUMN * rank
        size = max(size, _FEWEST_ROWS, *needed)
        size = n if n <= _NEARLY_ALL * size else size
        # No block is larger than the smallest sample.
        block_size = min(max(_BLOCK_VALUES // m, _FEWEST_BLOCK_ROWS), _FEWEST_ROWS)
        in_memory = size * row_values <= _MOST_VALUES_IN_MEMORY
        return cls(size, sparse, in_memory, _SPARSE_BLOCK_ROWS if sparse else block_size)
