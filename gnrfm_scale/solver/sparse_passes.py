"""The passes of `passes`, for samples that are kept sparse. They replay, and cache nothing.

A gradient (UV − R)ᵀ·V_next leaves a block in parts, and the client multiplies the second by B and
the third by U.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gnrfm_scale.engine.runner import Block, Sums
from gnrfm_scale.solver.passes import ErrorNorms
from gnrfm_scale.solver.prepare import Preparation
from gnrfm_scale.solver.span import Probe, Span, add_product
from gnrfm_scale.solver.steps import sparse_tiles


@dataclass(frozen=True)
class SparsePass:
    prepare: Preparation
    span: Span
    #: The U of UV.
    U: np.ndarray
    probe: Probe
    ratios: Sequence[float]
    #: For an inner iteration, whose V is not that of the span's last step.
    coder: Probe | None = None
    errors: ErrorNorms | None = None

    def __call__(self, block: Block) -> Sums:
        n_features, rank = self.U.shape
        width = self.probe.matrix.shape[1]
        direct, of_B, of_U = (
            np.zeros((len(self.ratios), size, width))
            for size in (n_features, self.span.width, rank)
        )
        gram = np.zeros((rank, rank))
        squared_residual = 0.0
        squared_Y = 0.0
        errors = []
        for rows in sparse_tiles(block.read()):
            X = self.prepare.sparse_rows(rows)[0]
            state = self.span.replay(X)
            V = state.target(X, self.coder, self.ratios[0]) if self.coder else state.V
            of_X, of_G = state.products(X, self.probe)
            for index, ratio in enumerate(self.ratios):
                V_next = of_X - state.share(ratio) * of_G
                state.subtract_target(X, V_next, ratio, direct[index], of_B[index])
                of_U[index] += V.T @ V_next
            gram += V.T @ V
            squared_residual += state.squared_residual
            squared_Y += state.squared_Y
            errors.append(state.errors.astype(self.prepare.dtype))
        if self.errors:
            self.errors.keep(block, np.concatenate(errors))
        return {
            "gradients": direct,
            "of_B": of_B,
            "of_U": of_U,
            "gram": gram,
            "squared_residual": squared_residual,
            "squared_Y": squared_Y,
        }

    def assembled(self, sums: Sums) -> Sums:
        """The sums, with the three parts of each gradient put together."""
        parts = zip(sums["gradients"], sums.pop("of_B"), sums.pop("of_U"), strict=True)
        for gradient, of_B, of_U in parts:
            self.span.add_combination(of_B, gradient)
            add_product(self.U, of_U, gradient)
        return sums | {"gradients": sums["gradients"].astype(self.prepare.dtype, copy=False)}
