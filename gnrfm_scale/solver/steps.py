"""A fit's list of steps. Samples meet only through U, so it gives any sample's V and E."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gnrfm_scale.engine.scratch import Scratch
from gnrfm_scale.io.source import Raw
from gnrfm_scale.solver.held import Held, Solved
from gnrfm_scale.solver.kernels import Step, replay
from gnrfm_scale.solver.prepare import Preparation
from gnrfm_scale.solver.span import Span

# Sparse samples are replayed this many at a time, since each has K values for every step.
SPARSE_TILE = 1024


@dataclass(frozen=True)
class StoredSteps:
    """The first `count` steps, read one at a time, so that no graph grows with the iterations."""

    scratch: Scratch
    count: int
    prefix: str = ""

    def __iter__(self) -> Iterator[Step]:
        for iteration in range(1, self.count + 1):
            yield Step.from_record(self.scratch.get(f"{self.prefix}step-{iteration}"))


@dataclass(frozen=True)
class Steps:
    """Steps with U held, then steps that update it. Either kind may be absent."""

    held: Held | None
    free: StoredSteps | list[Step]

    def __iter__(self) -> Iterator[Step]:
        yield from self.held or ()
        yield from self.free

    def __len__(self) -> int:
        return len(self.held or ()) + self.n_free

    @property
    def n_free(self) -> int:
        return len(self.free) if isinstance(self.free, list) else self.free.count

    @property
    def only_held(self) -> Held | None:
        """The held steps, if no others follow them."""
        return None if self.n_free else self.held

    @property
    def rank(self) -> int:
        """At the first step."""
        return self.held.U.shape[1] if self.held else next(iter(self)).coder.shape[1]

    @property
    def nbytes(self) -> int:
        """In memory, with what is derived from them."""
        if held := self.only_held:
            return 2 * held.U.nbytes + 8 * held.U.size
        return sum(step.coder.nbytes + step.U.nbytes for step in self)

    def loaded(self) -> "Steps":
        """The same, but not in scratch."""
        return replace(self, free=list(self.free))

    def widened(self, columns: np.ndarray, mu_v: float) -> "Steps":
        """With U held at its last value and these unit columns.

        Where U is weaker than √μ_V it is cheaper for E to take a sample, so they are well above.
        """
        if not columns.size:
            return self
        betas = []
        for step in self:  # One at a time, since they may lie in scratch.
            betas.append(step.beta)
        U = np.hstack([step.U, 10 * mu_v**0.5 * columns])
        return Steps(Held(U, mu_v, np.array(betas)), [])

    def solve(self, prepare: Preparation, raw: Raw, with_V: bool = False) -> Solved:
        if held := self.only_held:
            return held.run(prepare, raw, with_V)[0]
        if not prepare.keeps_sparse(raw):
            X, norms = prepare.with_norms(raw)
            _, V, errors = replay(X, self)
            return Solved(V if with_V else None, errors, norms)
        parts = []
        for rows in sparse_tiles(raw):
            sparse, norms = prepare.sparse_rows(rows)
            state = self._span.replay(sparse)
            parts.append((state.V.astype(prepare.dtype), state.errors.astype(prepare.dtype), norms))
        V, errors, norms = map(np.concatenate, zip(*parts, strict=True))
        return Solved(V if with_V else None, errors, norms)

    @cached_property
    def _span(self) -> Span:
        return Span().then(self)


def sparse_tiles(raw: Raw) -> Iterable[Raw]:
    return (raw[at : at + SPARSE_TILE] for at in range(0, raw.shape[0], SPARSE_TILE))
