"""The paper's per-sample equations on NumPy arrays.

Samples are rows here, so X, V, E and Y are the transposes of the paper's. U is m × K as printed.

With G = X − UV − Y/β and c = min(1, 1/(β‖g‖)) for each sample, the updates of E and Y come to
E = (1 − c)·G and Y = −β·c·G. So G and c are the whole state, and E and Y are never stored.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gnrfm_scale.jit import compiled

# A tile's few work arrays stay in the CPU's cache between operations.
_TILE_VALUES = 2**17


def tile_rows(width: int) -> int:
    # Wide samples overflow the cache anyway, and matrix products need some rows to be fast.
    fewest = 256 if width <= 2**14 else 64
    return max(fewest, _TILE_VALUES // width)


def tiles(n_rows: int, width: int) -> Iterator[slice]:
    size = tile_rows(width)
    return (slice(start, start + size) for start in range(0, n_rows, size))


@dataclass(frozen=True)
class Step:
    """All that one iteration does to a sample, once the sums over samples are known."""

    beta: float
    #: The previous iteration's β over this one's.
    ratio: float
    #: m × K: V = (X − E − Y/β)·coder, equation (14).
    coder: np.ndarray
    #: Which of those K columns outlive the update of U.
    kept: np.ndarray
    #: m × (number kept).
    U: np.ndarray

    @property
    def kept_coder(self) -> np.ndarray:
        whole = len(self.kept) == self.coder.shape[1]
        return self.coder if whole else self.coder.take(self.kept, axis=1)

    def record(self) -> dict[str, np.ndarray]:
        return {name: np.asarray(value) for name, value in vars(self).items()}

    @classmethod
    def from_record(cls, record: dict[str, np.ndarray]) -> "Step":
        scalars = float(record["beta"]), float(record["ratio"])
        return cls(*scalars, record["coder"], record["kept"], record["U"])


@dataclass(frozen=True)
class State:
    """G and c for some samples. `advance` changes them in place."""

    G: np.ndarray
    c: np.ndarray

    @classmethod
    def start(cls, shape: tuple[int, ...], dtype: np.dtype) -> "State":
        return cls(np.zeros(shape, dtype), np.zeros(shape[0], dtype))

    def __getitem__(self, rows: slice) -> "State":
        return State(self.G[rows], self.c[rows])

    @property
    def E(self) -> np.ndarray:
        return (1 - self.c)[:, None] * self.G

    def target(self, X: np.ndarray, ratio: float) -> np.ndarray:
        """R = X − E − Y/β, which UV is to match when the next β is the last one over `ratio`."""
        return _minus_scaled(X, 1 - (1 + ratio) * self.c, self.G)

    def misfit(self, residual: np.ndarray, ratio: float) -> np.ndarray:
        """UV − R, from the residual UV + E − X."""
        return _minus_scaled(residual, ratio * self.c, self.G)


@dataclass(frozen=True)
class Iterate:
    V: np.ndarray
    #: UV + E − X.
    residual: np.ndarray
    squared_residual: float
    #: ‖g‖ for each sample.
    G_norms: np.ndarray


def advance(X: np.ndarray, state: State, step: Step, V: np.ndarray | None = None) -> Iterate:
    """Update V, E and Y. Pass V if an earlier look ahead has already computed it."""
    if V is None:
        V = state.target(X, step.ratio) @ step.coder
    if len(step.kept) < V.shape[1]:
        V = V.take(step.kept, axis=1)
    residual = V @ step.U.T
    norms = np.empty_like(state.c)
    squared = _shrink(X, state.G, state.c, step.ratio, step.beta, UV=residual, norms=norms)
    return Iterate(V, residual, squared, norms)


def replay(X: np.ndarray, steps: Iterable[Step]) -> tuple[State, np.ndarray, np.ndarray]:
    """The state, V and ‖e‖ that these samples reach in a fit with these steps.

    Samples meet only through U, so this holds for new samples too.
    """
    state = State.start(X.shape, X.dtype)
    V = X[:, :0]
    errors = np.zeros_like(state.c)
    for step in steps:
        V = np.empty((len(X), step.U.shape[1]), X.dtype)
        for rows in tiles(*X.shape):
            iterate = advance(X[rows], state[rows], step)
            V[rows] = iterate.V
            errors[rows] = (1 - state.c[rows]) * iterate.G_norms
    return state, V, errors


def look_ahead(
    X: np.ndarray, state: State, residual: np.ndarray, probe: np.ndarray, ratios: Sequence[float]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each ratio of β, R·probe and (UV − R)ᵀ·R·probe.

    With the next coder as the probe, these are the next V and the gradient in equation (15).
    """
    for ratio in ratios:
        V_next = state.target(X, ratio) @ probe
        yield V_next, state.misfit(residual, ratio).T @ V_next


@compiled
def _minus_scaled(A: np.ndarray, scales: np.ndarray, B: np.ndarray) -> np.ndarray:
    out = np.empty_like(B)
    for i in range(B.shape[0]):
        scale = scales[i]
        for j in range(B.shape[1]):
            out[i, j] = A[i, j] - scale * B[i, j]
    return out


@compiled
def _shrink(
    X: np.ndarray,
    G: np.ndarray,
    c: np.ndarray,
    ratio: float,
    beta: float,
    UV: np.ndarray,
    norms: np.ndarray,
) -> float:
    """Equation (13) and the update of Y. Turns UV into the residual; returns its square sum."""
    real = X.dtype.type
    total = 0.0
    for i in range(X.shape[0]):
        x, g, uv = X[i], G[i], UV[i]
        carried = real(ratio * c[i])
        squares = real(0)
        for j in range(len(x)):
            old = carried * g[j]  # −Y/β
            new = x[j] + old - uv[j]
            g[j], uv[j] = new, old
            squares += new * new
        norms[i] = np.sqrt(squares)
        c[i] = 1 / max(1.0, beta * norms[i])
        share = c[i]
        squares = real(0)
        for j in range(len(x)):
            uv[j] -= share * g[j]  # the change in Y over β, which is the residual
            squares += uv[j] * uv[j]
        total += squares
    return total
