"""What one visit to a block does in an iteration.

A block's state follows from its samples and the steps so far, so scratch only caches it. Where the
cache is lost, or was not kept to save disk, the block replays the steps and gets the same bits.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gnrfm_scale.engine.runner import Block, Sums
from gnrfm_scale.engine.scratch import LostRecordError, Scratch
from gnrfm_scale.solver.kernels import State, Step, advance, look_ahead, replay, tiles
from gnrfm_scale.solver.prepare import Preparation
from gnrfm_scale.solver.steps import Steps


@dataclass(frozen=True)
class ErrorNorms:
    """Each block's ‖e‖ after an iteration, kept in scratch for the outlier scores."""

    prefix: str
    iteration: int

    def keep(self, block: Block, norms: np.ndarray) -> None:
        block.store(self._name(), {"norms": norms}, instead_of=self._name(-1))

    def find(self, block: Block) -> np.ndarray | None:
        record = block.find(self._name())
        return record["norms"] if record else None

    def _name(self, later: int = 0) -> str:
        return f"{self.prefix}errors-{self.iteration + later}"


def state_bytes(n_features: int, rank: int, itemsize: int) -> int:
    """Per sample: G, c and the next V."""
    return (n_features + 1 + rank) * itemsize


@dataclass(frozen=True)
class StateCache:
    prepare: Preparation
    #: Only blocks with a lower index are cached.
    n_blocks: int = 0
    #: Holds the states in place of the job's scratch. A resumed job does not miss them.
    private: Scratch | None = None

    def state(self, block: Block, raw: np.ndarray, done: Steps) -> tuple[State, np.ndarray | None]:
        """The state after these steps, and the next V if it is known."""
        if not done:
            return State.start(raw.shape, self.prepare.dtype), None
        if block.index < self.n_blocks:
            block = self._with_cache_scratch(block)
            try:
                record = block.load(f"state-{len(done)}")
                return State(record["G"], record["c"]), record.get("V")
            except LostRecordError as lost:
                # An interrupted pass leaves some blocks one iteration ahead. That is no fault.
                if lost.damaged or block.find(f"state-{len(done) + 1}") is None:
                    block.notes.append(f"{lost.fact}; computing it again.")
        return replay(self.prepare(raw), done)[0], None

    def keep(self, block: Block, iteration: int, state: State, V: np.ndarray | None) -> None:
        if block.index < self.n_blocks:
            record = {"G": state.G, "c": state.c} | ({} if V is None else {"V": V})
            self._with_cache_scratch(block).store(
                f"state-{iteration}", record, f"state-{iteration - 1}"
            )

    def clear(self, iteration: int, block: Block) -> Sums:
        if block.index < self.n_blocks:
            self._with_cache_scratch(block).discard(f"state-{iteration}")
        return {}

    def _with_cache_scratch(self, block: Block) -> Block:
        return replace(block, scratch=self.private, notes=[]) if self.private else block


@dataclass(frozen=True)
class OuterPass:
    """Finish an iteration (V, E, Y, the residual) and take the sums that the next U needs."""

    cache: StateCache
    done: Steps
    step: Step
    probe: np.ndarray
    ratios: Sequence[float]
    #: The probe is the next step's coder, so the look ahead yields the next V itself.
    probe_is_coder: bool
    errors: ErrorNorms | None

    def __call__(self, block: Block) -> Sums:
        raw = block.read()
        state, V = self.cache.state(block, raw, self.done)
        rank = self.step.U.shape[1]
        V_next = np.empty((len(raw), rank), state.G.dtype)
        errors = np.empty_like(state.c)
        gradients = np.zeros((len(self.ratios), *self.probe.shape), state.G.dtype)
        gram = np.zeros((rank, rank))
        squared_residual = 0.0
        squared_Y = 0.0
        for rows in tiles(*raw.shape):
            X = self.cache.prepare(raw[rows])
            tile = state[rows]
            iterate = advance(X, tile, self.step, None if V is None else V[rows])
            ahead = look_ahead(X, tile, iterate.residual, self.probe, self.ratios)
            for total, (V_tile, gradient) in zip(gradients, ahead, strict=True):
                V_next[rows] = V_tile
                total += gradient
            gram += iterate.V.T @ iterate.V
            squared_residual += iterate.squared_residual
            squared_Y += float(np.square(self.step.beta * tile.c * iterate.G_norms).sum())
            errors[rows] = (1 - tile.c) * iterate.G_norms
        self.cache.keep(block, len(self.done) + 1, state, V_next if self.probe_is_coder else None)
        if self.errors:
            self.errors.keep(block, errors)
        return {
            "gradients": gradients,
            "gram": gram,
            "squared_residual": squared_residual,
            "squared_Y": squared_Y,
        }


@dataclass(frozen=True)
class InnerPass:
    """One more update of U and V with E and Y held still: Algorithm 1's inner iteration."""

    cache: StateCache
    #: The outer iterations finished so far.
    done: Steps
    #: The latest inner update.
    step: Step
    next_coder: np.ndarray

    def __call__(self, block: Block) -> Sums:
        raw = block.read()
        state, _ = self.cache.state(block, raw, self.done)
        gradient = np.zeros(self.next_coder.shape)
        gram = np.zeros((len(self.step.kept),) * 2)
        for rows in tiles(*raw.shape):
            R = state[rows].target(self.cache.prepare(raw[rows]), self.step.ratio)
            V = (R @ self.step.coder)[:, self.step.kept]
            gradient += (V @ self.step.U.T - R).T @ (R @ self.next_coder)
            gram += V.T @ V
        return {"gradients": gradient[None], "gram": gram}
