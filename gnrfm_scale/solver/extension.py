"""From the factors of a sample to V and E for every sample, with the residual of them all.

U is held at the sample's last value, and each sample takes a few steps of V, E and Y. One pass
over all samples then counts as one iteration. If their residual misses `tol`, full ones follow.
"""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gnrfm_scale.engine.runner import Block, Engine, Sums
from gnrfm_scale.engine.threads import cached
from gnrfm_scale.solver import updates
from gnrfm_scale.solver.aalm import (
    AFTER_HELD,
    Factors,
    Passes,
    SolverSettings,
    entry,
    finish,
    iterate,
)
from gnrfm_scale.solver.held import Held, Residual
from gnrfm_scale.solver.passes import ErrorNorms, StateCache
from gnrfm_scale.solver.prepare import Preparation
from gnrfm_scale.solver.steps import Steps

# The steps go on until the sample's residual is this share of tol: the rest may fit less well.
_MARGIN = 0.7
# Held steps that are tried beyond the sample's own iterations.
_SPARE_STEPS = 8
_ERRORS = ErrorNorms(AFTER_HELD, 0)
_CHECKPOINT = "held"


@dataclass(frozen=True)
class Extension:
    whole: Engine
    sample: Passes
    #: Those of the sample.
    fitted: Factors
    settings: SolverSettings
    #: That of `Passes`, for all samples.
    weight: float

    @cached
    def held_factors(self) -> Factors:
        """The sample's U, with the steps that give any sample its V and E."""
        return replace(self.fitted, steps=Steps(self._held, []), kept_errors=None)

    def is_measured(self) -> bool:
        return self.whole.recall(_CHECKPOINT) is not None

    def measure(self) -> Residual:
        """In a pass of its own, which keeps each sample's ‖e‖."""
        kernel = partial(_measure_block, self._prepare, self.held_factors.steps)
        with self.whole.stage("solver"):
            return self.whole.sum("all samples", kernel)["residual"]

    def holds(self, measure: Callable[[], Residual], made_from_U: Iterable[str]) -> bool:
        """Whether U can stay. If it cannot, the checkpoints that were made from it are removed."""

        def measured() -> Sums:
            began = time.perf_counter()
            residual = measure()
            values = {
                "n_steps": len(self._held),
                "beta": self._held.betas[-1],
                "residual": np.sqrt(residual.squared / residual.energy),
                "energy": residual.energy,
                "seconds": time.perf_counter() - began,
            }
            if not self._is_final(values["residual"]):
                for name in made_from_U:
                    self.whole.scratch.remove(name)
            return values

        return self._is_final(float(self.whole.remember(_CHECKPOINT, measured)["residual"]))

    def final_factors(self) -> Factors:
        """After `holds`. This makes passes only if that was False."""
        found = self.whole.scratch.get(_CHECKPOINT)
        held = self._held
        settings = self.settings
        history = self.fitted.history[: settings.max_iter - 1]
        n_samples = self.whole.source.n_samples
        history.append(entry(len(history) + 1, found | {"U": held.U}, n_samples))
        if self._is_final(float(found["residual"])):
            converged = bool(found["residual"] < settings.tol)
            # Only `measure` keeps ‖e‖. After any other pass, a block finds it again if need be.
            return replace(
                self.held_factors, history=history, converged=converged, kept_errors=_ERRORS
            )

        # The last held step is taken once more, now with the sums that an update of U needs.
        cache = StateCache(self._prepare)
        passes = Passes(self.whole, cache, self.weight, held, most_steps=self.sample.most_steps)
        energy = self.weight * float(found["energy"])
        *_, last = held
        U = held.U.astype(np.float64)
        again = partial(finish, passes, settings, energy, U, last, history=[], number=0)
        point = self.whole.remember(f"{AFTER_HELD}iteration-0", again)
        return iterate(passes, settings, energy, point, history)

    def _is_final(self, residual: float) -> bool:
        is_out_of_iterations = len(self.fitted.history) + 1 >= self.settings.max_iter
        return residual < self.settings.tol or is_out_of_iterations

    @property
    def _prepare(self) -> Preparation:
        return self.sample.cache.prepare

    @cached
    def _held(self) -> Held:
        """With as many steps as the sample needs."""
        U = self.fitted.U.astype(self._prepare.dtype)
        held = Held(U, self.settings.mu_v, _betas(self.fitted, self.settings))
        if (found := self.whole.recall(_CHECKPOINT)) is not None:
            return held.first(int(found["n_steps"]))
        kernel = partial(_residuals_block, self._prepare, held.first(len(held)))
        sums = self.sample.engine.sum("held steps", kernel)
        enough = sums["squared_residuals"] < (_MARGIN * self.settings.tol) ** 2 * sums["energy"]
        return held.first(int(np.argmax(enough)) + 1 if enough.any() else len(held))


def _betas(fitted: Factors, settings: SolverSettings) -> np.ndarray:
    """The sample's own, and then a geometric growth."""
    betas = [earlier["beta"] for earlier in fitted.history]
    for _ in range(min(_SPARE_STEPS, settings.max_iter - len(betas))):
        betas.append(max(betas[-1], updates.geometric_beta(betas[-1], settings.beta)))
    return np.array(betas)


def _residuals_block(prepare: Preparation, held: Held, block: Block) -> Sums:
    solved, squared_residuals = held.run(prepare, block.read())
    return {"squared_residuals": squared_residuals, "energy": solved.residual.energy}


def _measure_block(prepare: Preparation, steps: Steps, block: Block) -> Sums:
    solved = steps.solve(prepare, block.read())
    _ERRORS.keep(block, solved.errors)
    return {"residual": solved.residual}
