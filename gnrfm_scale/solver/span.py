"""The per-sample equations of `kernels`, for samples that are kept sparse.

A sample's g lies in the span of x and the columns of U₁ … U_t: g = a·x + B·w with B = [U₁ … U_t].
So its state is a, w and a few inner products, and nothing has a value per sample and feature. Norms
come from subtraction, which halves the digits, so all of this is float64.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from gnrfm_scale.solver.kernels import Step
from gnrfm_scale.solver.sparse_rows import SparseRows

_TILE_FEATURES = 4096


@dataclass(frozen=True)
class Probe:
    """An m × K matrix that samples are multiplied by, and Bᵀ times it."""

    matrix: np.ndarray
    inner: np.ndarray


@dataclass(frozen=True)
class _SpanStep:
    beta: float
    ratio: float
    coder: Probe
    U: Probe
    U_gram: np.ndarray


@dataclass(frozen=True)
class SpanState:
    a: np.ndarray
    W: np.ndarray
    c: np.ndarray
    #: x·g and g·g.
    xg: np.ndarray
    gg: np.ndarray
    #: The last step's V, ‖UV + E − X‖² and ‖Y‖².
    V: np.ndarray
    squared_residual: float = 0.0
    squared_Y: float = 0.0

    @property
    def errors(self) -> np.ndarray:
        return (1 - self.c) * np.sqrt(self.gg)

    def share(self, ratio: float) -> np.ndarray:
        """The target is R = X − share·G."""
        return (1 - (1 + ratio) * self.c)[:, None]

    def products(self, X: SparseRows, probe: Probe) -> tuple[np.ndarray, np.ndarray]:
        """X and G times the probe."""
        product = X.times(probe.matrix)
        return product, self.a[:, None] * product + self.W @ probe.inner

    def target(self, X: SparseRows, probe: Probe, ratio: float) -> np.ndarray:
        """R times the probe."""
        of_X, of_G = self.products(X, probe)
        return of_X - self.share(ratio) * of_G

    def subtract_target(
        self, X: SparseRows, V: np.ndarray, ratio: float, total: np.ndarray, weights: np.ndarray
    ) -> None:
        """Subtract RᵀV from total + B·weights."""
        share = self.share(ratio)
        X.add_transposed_times((share * self.a[:, None] - 1) * V, total)
        weights += self.W.T @ (share * V)


@dataclass(frozen=True)
class Span:
    """Steps, with the inner products of their matrices, which are the same for every sample."""

    steps: tuple[_SpanStep, ...] = ()

    @property
    def width(self) -> int:
        """The columns of B."""
        return sum(len(step.U_gram) for step in self.steps)

    def then(self, steps: Iterable[Step]) -> "Span":
        span = self
        for step in steps:
            coder = span.probe(step.kept_coder)
            U = span.probe(step.U)
            new = _SpanStep(step.beta, step.ratio, coder, U, _inner(step.U, step.U))
            span = Span((*span.steps, new))
        return span

    def probe(self, matrix: np.ndarray) -> Probe:
        parts = [_inner(step.U.matrix, matrix) for step in self.steps]
        return Probe(matrix, np.vstack([np.zeros((0, matrix.shape[1])), *parts]))

    def add_combination(self, weights: np.ndarray, total: np.ndarray) -> None:
        """Add B·weights to the total."""
        first = 0
        for step in self.steps:
            add_product(step.U.matrix, weights[first : first + len(step.U_gram)], total)
            first += len(step.U_gram)

    def replay(self, X: SparseRows) -> SpanState:
        zeros = np.zeros(len(X))
        empty = np.zeros((len(X), 0))
        state = SpanState(zeros, empty, zeros, zeros, zeros, empty)
        for step in self.steps:
            state = _advance(X, state, step)
        return state


def _advance(X: SparseRows, state: SpanState, step: _SpanStep) -> SpanState:
    """The new g is h = x + carried·g − u, where u = Uv."""
    V = state.target(X, step.coder, step.ratio)
    xu, gu = (_dots(V, product) for product in state.products(X, step.U))
    carried = step.ratio * state.c
    uu = _dots(V, V @ step.U_gram)
    xh = X.squares + carried * state.xg - xu
    gh = state.xg + carried * state.gg - gu
    hh = np.maximum(xh + carried * gh - (xu + carried * gu - uu), 0)
    c = 1 / np.maximum(1, step.beta * np.sqrt(hh))
    # The residual is carried·g − c·h.
    squared = np.maximum(carried**2 * state.gg - 2 * carried * c * gh + c**2 * hh, 0).sum()
    W = np.hstack([carried[:, None] * state.W, -V])
    squared_Y = step.beta**2 * float(c**2 @ hh)
    a = 1 + carried * state.a
    return SpanState(
        a, W, c, xg=xh, gg=hh, V=V, squared_residual=float(squared), squared_Y=squared_Y
    )


def add_product(U: np.ndarray, weights: np.ndarray, total: np.ndarray) -> None:
    for rows in _feature_tiles(len(U)):
        total[rows] += U[rows].astype(np.float64) @ weights


def _dots(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", left, right)


def _inner(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    total = np.zeros((left.shape[1], right.shape[1]))
    for rows in _feature_tiles(len(left)):
        total += left[rows].astype(np.float64).T @ right[rows].astype(np.float64)
    return total


def _feature_tiles(n_features: int) -> list[slice]:
    return [slice(at, at + _TILE_FEATURES) for at in range(0, n_features, _TILE_FEATURES)]
