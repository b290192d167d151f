"""From the factors of a sample to V and E for every sample, with the residual of them all."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from gnrfm_scale.engine.runner import Block, Engine, Kernel, Sums, together
from gnrfm_scale.solver import updates
from gnrfm_scale.solver.aalm import AFTER_HELD, Factors, Passes, Settings, entry, finish, iterate
from gnrfm_scale.solver.held import Held
from gnrfm_scale.solver.passes import ErrorNorms, StateCache
from gnrfm_scale.solver.prepare import Preparation
from gnrfm_scale.solver.steps import Steps

# The steps go on until the sample's residual is this share of tol: the rest may fit less well.
_MARGIN = 0.7
# Held steps that are tried beyond the sample's own iterations.
_SPARE_STEPS = 8
_ERRORS = ErrorNorms(AFTER_HELD, 0)


def extend(
    whole: Engine,
    sample: Passes,
    fitted: Factors,
    settings: Settings,
    weight: float,
    other: Callable[[Factors], Kernel],
) -> tuple[Factors, Sums | None]:
    """One pass with U held, which counts as one iteration; then full ones if it misses `tol`.

    `weight` is that of `Passes`, for all samples. The pass also runs the `other` kernel for its
    factors. Those sums come back unless U has moved since, or the pass was an earlier run's.
    """
    prepare, n_samples = sample.cache.prepare, whole.source.n_samples
    held = Held(fitted.U.astype(prepare.dtype), settings.mu_v, _betas(fitted, settings))
    gathered = None

    def held_pass() -> Sums:
        nonlocal gathered
        began = time.perf_counter()
        enough = held.first(_steps_needed(sample.engine, prepare, held, settings.tol))
        kernels = partial(_held_block, prepare, enough), other(_with_steps(fitted, enough))
        gathered = whole.sum("all samples", together(*kernels))
        squared, energy = gathered.pop("squared_residuals")[-1], gathered.pop("energy")
        return {
            "n_steps": len(enough),
            "beta": enough.betas[-1],
            "residual": np.sqrt(squared / energy),
            "energy": energy,
            "seconds": time.perf_counter() - began,
        }

    found = whole.remember("held", held_pass)
    held, history = held.first(int(found["n_steps"])), fitted.history[: settings.max_iter - 1]
    history = [*history, entry(len(history) + 1, found | {"U": held.U}, n_samples)]
    converged = history[-1]["residual"] < settings.tol
    if converged or len(history) == settings.max_iter:
        return replace(_with_steps(fitted, held), history=history, converged=converged), gathered

    # The last held step once more, now with the sums that an update of U needs.
    passes = Passes(whole, StateCache(prepare), weight, held, most_steps=sample.most_steps)
    energy = weight * float(found["energy"])
    *_, last = held
    again = partial(finish, passes, settings, energy, held.U.astype(np.float64), last, [], 0)
    point = whole.remember(f"{AFTER_HELD}iteration-0", again)
    return iterate(passes, settings, energy, point, history), None


def _with_steps(fitted: Factors, held: Held) -> Factors:
    return replace(fitted, steps=Steps(held, []), kept_errors=_ERRORS)


def _betas(fitted: Factors, settings: Settings) -> np.ndarray:
    """The sample's own, and then a geometric growth."""
    betas = [earlier["beta"] for earlier in fitted.history]
    for _ in range(min(_SPARE_STEPS, settings.max_iter - len(betas))):
        betas.append(max(betas[-1], updates.geometric_beta(betas[-1], settings.beta)))
    return np.array(betas)


def _steps_needed(sample: Engine, prepare: Preparation, held: Held, tol: float) -> int:
    sums = sample.sum(
        "held steps", partial(_held_block, prepare, held.first(len(held)), keep=False)
    )
    enough = sums["squared_residuals"] < (_MARGIN * tol) ** 2 * sums["energy"]
    return int(np.argmax(enough)) + 1 if enough.any() else len(held)


def _held_block(prepare: Preparation, held: Held, block: Block, keep: bool = True) -> Sums:
    solved, squared_residuals, energy = held.run(prepare, block.read())
    if keep:
        _ERRORS.keep(block, solved.errors)
    return {"squared_residuals": squared_residuals, "energy": energy}
