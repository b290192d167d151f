"""The updates of V, E and Y while U is held still.

They are then diagonal in U's singular basis A. A sample is its K coordinates Aᵀx and the length of
what is left, so after one projection a step costs O(K) and not O(mK).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from gnrfm_scale.io.source import Raw
from gnrfm_scale.jit import compiled
from gnrfm_scale.solver import updates
from gnrfm_scale.solver.kernels import Step, tiles
from gnrfm_scale.solver.prepare import Measured, Preparation

_LANES = 64


@dataclass(frozen=True)
class Residual:
    """‖UV + E − X‖² and ‖X‖² of some samples. Those of two blocks add up."""

    squared: float = 0.0
    energy: float = 0.0

    def __add__(self, other: "Residual") -> "Residual":
        return Residual(self.squared + other.squared, self.energy + other.energy)


@dataclass(frozen=True)
class Solved:
    """Where some samples stand after the last step."""

    #: Only if it was asked for.
    V: np.ndarray | None
    #: ‖e‖, and what the sample was divided by: NaN for one with a missing value.
    errors: np.ndarray
    norms: np.ndarray
    #: Only steps that hold U measure it.
    residual: Residual = Residual()


@dataclass(frozen=True)
class Held:
    """Steps that share one U, from E = Y = 0, with a β each."""

    U: np.ndarray
    mu_v: float
    betas: np.ndarray

    def __len__(self) -> int:
        return len(self.betas)

    def __iter__(self) -> Iterator[Step]:
        """The same as ordinary steps."""
        U = self.U.astype(np.float64)
        everything = np.arange(self.U.shape[1])
        for beta, ratio in zip(self.betas.tolist(), self._ratios.tolist(), strict=True):
            coder = updates.coder(U, beta, self.mu_v, self.U.dtype)
            yield Step(beta, ratio, coder, everything, self.U)

    def first(self, count: int) -> "Held":
        """The first steps. They keep U's SVD, so that no worker has to compute it again."""
        shorter = Held(self.U, self.mu_v, self.betas[:count])
        vars(shorter)["_svd"] = self._svd
        return shorter

    @property
    def basis(self) -> np.ndarray:
        """A, in the working type."""
        return self._svd[0]

    def run(
        self, prepare: Preparation, raw: Raw, with_V: bool = False, measured: Measured | None = None
    ) -> tuple[Solved, np.ndarray]:
        """Solve these samples. Also returns ‖UV + E − X‖² after each step.

        Pass the samples as `measured` in `basis` if they are at hand. They are overwritten.
        """
        basis, _, values, right = self._svd
        Z, norms, squares = measured or prepare.measure(raw, basis)
        outside = self._outside(prepare, raw, Z, squares).astype(Z.dtype)
        damped = values**2 + self.mu_v / self.betas[:, None]
        gains = (values**2 / damped).astype(Z.dtype)
        errors, squared_residuals = _advance(Z, outside, gains, self.betas, self._ratios)
        V = Z @ ((values / damped[-1])[:, None] * right).astype(Z.dtype) if with_V else None
        residual = Residual(float(squared_residuals[-1]), float(squares.sum()))
        return Solved(V, errors, norms, residual), squared_residuals

    @cached_property
    def _svd(self) -> tuple[np.ndarray, ...]:
        """A in the working type and in float64, then the singular values and right vectors."""
        left, values, right = scipy.linalg.svd(self.U.astype(np.float64), full_matrices=False)
        left = np.ascontiguousarray(left)
        return left.astype(self.U.dtype, copy=False), left, values, right

    @property
    def _ratios(self) -> np.ndarray:
        return np.r_[1.0, self.betas[:-1] / self.betas[1:]]

    def _outside(
        self, prepare: Preparation, raw: Raw, Z: np.ndarray, squares: np.ndarray
    ) -> np.ndarray:
        """‖x − AAᵀx‖. Subtracting squares halves the digits, so small ones are found again."""
        basis, exact = self._svd[:2]
        if len(basis) == basis.shape[1]:
            return np.zeros(len(Z))
        rest = squares - np.einsum("ij,ij->i", Z, Z)
        small = np.flatnonzero(rest < np.sqrt(np.finfo(Z.dtype).eps) * squares)
        if not prepare.keeps_sparse(raw):
            for part in tiles(len(small), len(basis)):
                rows = small[part]
                left = prepare(raw[rows]) - Z[rows] @ basis.T
                rest[rows] = np.einsum("ij,ij->i", left, left)
        elif len(small):
            X = prepare.sparse_rows(raw[small])[0]
            rest[small] = X.squares - np.square(X.times(exact)).sum(axis=1)
        return np.sqrt(np.maximum(rest, 0))


@compiled
def _advance(
    Z: np.ndarray, outside: np.ndarray, gains: np.ndarray, betas: np.ndarray, ratios: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`kernels.advance` for each step, with UV = gain·R in each coordinate and zero outside.

    Returns ‖e‖ and the steps' squared residuals, and turns Z into the last step's R.
    """
    real = Z.dtype.type
    rank = Z.shape[1]
    # A few samples go side by side, so that every loop is long and none waits for a square root.
    z, g = np.zeros((rank + 1, _LANES), Z.dtype), np.zeros((rank + 1, _LANES), Z.dtype)
    old, R = np.zeros_like(g), np.zeros_like(g)
    c, sums = np.zeros(_LANES, Z.dtype), np.zeros(_LANES, Z.dtype)
    errors = np.empty(len(Z), Z.dtype)
    totals = np.zeros(len(betas))
    for first in range(0, len(Z), _LANES):
        count = min(_LANES, len(Z) - first)
        for i in range(count):
            for k in range(rank):
                z[k, i] = Z[first + i, k]
            z[rank, i] = outside[first + i]
            c[i] = 0
        for t in range(len(betas)):
            ratio, beta, started = real(ratios[t]), real(betas[t]), real(t > 0)
            for i in range(count):
                sums[i] = 0
            for k in range(rank + 1):
                gain = gains[t, k] if k < rank else real(0)
                for i in range(count):
                    carried = ratio * c[i] * g[k, i]  # −Y/β
                    target = z[k, i] + carried - (started - c[i]) * g[k, i]
                    new = z[k, i] + carried - gain * target
                    old[k, i], R[k, i], g[k, i] = carried, target, new
                    sums[i] += new * new
            for i in range(count):
                norm = np.sqrt(sums[i])
                c[i] = real(1) / max(real(1), beta * norm)
                errors[first + i] = (real(1) - c[i]) * norm
                sums[i] = 0
            for k in range(rank + 1):
                for i in range(count):
                    residual = old[k, i] - c[i] * g[k, i]
                    sums[i] += residual * residual
            for i in range(count):
                totals[t] += sums[i]
        for i in range(count):
            for k in range(rank):
                Z[first + i, k] = R[k, i]
    return errors, totals
