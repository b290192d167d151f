"""Algorithms 1 and 2: the loop over passes."""

import logging
import time
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gnrfm_scale.engine.runner import Engine
from gnrfm_scale.solver import updates
from gnrfm_scale.solver.kernels import Step
from gnrfm_scale.solver.passes import InnerPass, OuterPass, StateCache, StoredSteps
from gnrfm_scale.solver.spectrum import Spectrum

log = logging.getLogger("gnrfm_scale")

_MOST_INNER_ITERATIONS = 100


@dataclass(frozen=True)
class Settings:
    mu_u: float
    mu_v: float
    max_rank: int
    init: str
    beta: float
    beta_schedule: str
    tol: float
    max_iter: int
    inner_iter: int | str
    drop_columns: bool


@dataclass(frozen=True)
class Factors:
    U: np.ndarray
    #: VVᵀ.
    V_gram: np.ndarray
    steps: StoredSteps
    #: Per iteration: rank, beta, residual (relative to ‖X‖) and seconds.
    history: list[dict[str, Any]]
    converged: bool


def solve(engine: Engine, cache: StateCache, spectrum: Spectrum, settings: Settings) -> Factors:
    """Iterate until ‖UV + E − X‖ < tol·‖X‖. Each iteration is a checkpoint."""
    U, V_gram = updates.start(spectrum, settings.max_rank, settings.init)
    # U₀V₀ − X is orthogonal to the rows of V₁, so the first gradient needs no pass: it is zero.
    point: dict[str, Any] = {
        "U": U,
        "V_gram": V_gram,
        "gradient": np.zeros_like(U),
        "next_beta": settings.beta,
    }
    history: list[dict[str, Any]] = []
    converged = False
    while not converged and len(history) < settings.max_iter:
        iteration = partial(_iterate, engine, cache, settings, spectrum.energy, point, history)
        point = engine.remember(f"iteration-{len(history) + 1}", iteration)
        _ensure_step(engine, len(history) + 1, point)
        entry = {"rank": int(np.count_nonzero(np.any(point["U"], axis=0)))}
        entry |= {name: point[name].item() for name in ("beta", "residual", "seconds")}
        history.append(entry)
        converged = entry["residual"] < settings.tol
        log.info(
            "iteration %d: rank %d, beta %.3g, residual %.2e, %.1f s", len(history), *entry.values()
        )
    engine.sum("clearing", partial(cache.clear, len(history)), reads_input=False)
    steps = StoredSteps(engine.scratch, len(history))
    return Factors(np.asarray(point["U"]), np.asarray(point["V_gram"]), steps, history, converged)


def _iterate(
    engine: Engine,
    cache: StateCache,
    settings: Settings,
    energy: float,
    point: dict[str, Any],
    history: list[dict[str, Any]],
) -> dict[str, Any]:
    began = time.perf_counter()
    number, beta, dtype = len(history) + 1, float(point["next_beta"]), cache.prepare.dtype
    ratio = history[-1]["beta"] / beta if history else 1.0
    U, step = _update_U(engine, cache, settings, point, beta, ratio, number)
    engine.scratch.put(f"step-{number}", step.record())

    label = f"iteration {number}"
    if settings.beta_schedule == "geometric":
        next_beta = updates.geometric_beta(beta, settings.beta)
        coder = _coder(U, next_beta, settings.mu_v, dtype)
        kernel = OuterPass(cache, number, step, coder, [beta / next_beta], settings.inner_iter == 1)
        sums = engine.sum(label, kernel)
        residual = np.sqrt(sums["squared_residual"] / energy)
        gradient = sums["gradients"][0]
    else:
        sums = engine.sum(
            label, OuterPass(cache, number, step, step.U, updates.TRIAL_RATIOS, False)
        )
        residual = np.sqrt(sums["squared_residual"] / energy)
        residuals = [*(entry["residual"] for entry in history), residual]
        next_beta = updates.adaptive_beta(beta, residuals, np.sqrt(sums["squared_Y"]))
        gradient = updates.at_ratio(sums["gradients"], beta / next_beta)
        gradient = gradient @ updates.mixer(U, next_beta, settings.mu_v)
    return {
        **step.record(),
        "U": U,
        "V_gram": sums["gram"],
        "gradient": gradient,
        "next_beta": next_beta,
        "residual": residual,
        "seconds": time.perf_counter() - began,
    }


def _update_U(
    engine: Engine,
    cache: StateCache,
    settings: Settings,
    point: dict[str, Any],
    beta: float,
    ratio: float,
    number: int,
) -> tuple[np.ndarray, Step]:
    """One update for AALM. ALM repeats it, at one more pass each."""
    U, gradient, V_gram = point["U"], point["gradient"], point["V_gram"]
    dtype = cache.prepare.dtype
    until_still = settings.inner_iter == "converge"
    most = _MOST_INNER_ITERATIONS if until_still else int(settings.inner_iter)
    coder = _coder(U, beta, settings.mu_v, dtype)
    for inner in range(1, most + 1):
        size = _product_norm(U, V_gram) if until_still else 0.0
        U = updates.shrink_columns(U, gradient, V_gram, beta, settings.mu_u)
        kept = np.flatnonzero(np.any(U, axis=0) | (not settings.drop_columns))
        U = U.take(kept, axis=1)
        step = Step(beta, ratio, coder, kept, U.astype(dtype))
        if inner == most:
            break
        coder = _coder(U, beta, settings.mu_v, dtype)
        sums = engine.sum(f"iteration {number}.{inner}", InnerPass(cache, number - 1, step, coder))
        gradient, V_gram = sums["gradient"], sums["gram"]
        if until_still and abs(_product_norm(U, V_gram) - size) < settings.tol * size:
            break
    return U, step


def _ensure_step(engine: Engine, number: int, point: dict[str, Any]) -> None:
    """Blocks replay from the step's own record, which a resumed run may have to restore."""
    step = Step.from_record({**point, "U": point["U"].astype(point["coder"].dtype)})
    engine.remember(f"step-{number}", step.record)


def _coder(U: np.ndarray, beta: float, mu_v: float, dtype: np.dtype) -> np.ndarray:
    return (U @ updates.mixer(U, beta, mu_v)).astype(dtype, copy=False)


def _product_norm(U: np.ndarray, V_gram: np.ndarray) -> float:
    return float(np.sqrt(np.vdot(U.T @ U, V_gram)))
