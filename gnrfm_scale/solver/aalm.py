"""Algorithms 1 and 2: the loop over passes."""

import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from gnrfm_scale.engine.runner import Engine, Sums
from gnrfm_scale.errors import ResourceError
from gnrfm_scale.solver import updates
from gnrfm_scale.solver.held import Held
from gnrfm_scale.solver.kernels import Step
from gnrfm_scale.solver.passes import ErrorNorms, InnerPass, OuterPass, StateCache
from gnrfm_scale.solver.span import Span
from gnrfm_scale.solver.sparse_passes import SparsePass
from gnrfm_scale.solver.spectrum import Spectrum
from gnrfm_scale.solver.steps import Steps, StoredSteps

log = logging.getLogger("gnrfm_scale")

#: Begins the names of the records that follow held steps.
AFTER_HELD = "all-"
_MOST_INNER_ITERATIONS = 100

#: Per iteration: rank, beta, residual (relative to ‖X‖), seconds and the samples that it covered.
History = list[dict[str, Any]]
#: U, VVᵀ, the gradient and β for the next iteration, with what the last one found.
Point = dict[str, Any]


@dataclass(frozen=True)
class SolverSettings:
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
    steps: Steps
    history: History
    converged: bool
    #: Where the last pass left ‖e‖, if it covered the whole input in the input's own blocks.
    kept_errors: ErrorNorms | None


@dataclass
class Passes:
    """The solver's passes over one engine's samples, dense or sparse."""

    engine: Engine
    cache: StateCache
    #: How many samples each of these stands for, in the problem that μ_U and μ_V belong to.
    weight: float = 1.0
    #: Steps that come before the first iteration.
    held: Held | None = None
    keeps_errors: bool = True
    #: Off where an iteration is quicker than its record is large.
    checkpoints: bool = True
    #: For sparse samples, whose memory grows with each step.
    most_steps: int | None = None
    _span: Span = field(default_factory=Span)

    @property
    def prefix(self) -> str:
        return AFTER_HELD if self.held else ""

    def steps(self, count: int) -> Steps:
        """The steps up to iteration `count`. The last held step is number 0."""
        if self.held and count < 0:
            return Steps(self.held.first(count), [])
        return Steps(self.held, StoredSteps(self.engine.scratch, count, self.prefix))

    def errors(self, number: int) -> ErrorNorms | None:
        return ErrorNorms(self.prefix, number) if self.keeps_errors else None

    def outer(
        self, number: int, step: Step, probe: np.ndarray, ratios: Sequence[float], is_coder: bool
    ) -> Sums:
        label = f"iteration {number}"
        done = self.steps(number - 1)
        errors = self.errors(number)
        if not self.cache.prepare.sparse:
            dense = OuterPass(
                self.cache, done, step, probe, ratios, probe_is_coder=is_coder, errors=errors
            )
            return self._weighted(self.engine.sum(label, dense))
        span = self._span = self._span_of(done).then([step])
        kernel = SparsePass(
            self.cache.prepare, span, step.U, span.probe(probe), ratios, errors=errors
        )
        return self._weighted(kernel.assembled(self.engine.sum(label, kernel)))

    def inner(self, number: int, inner: int, step: Step, next_coder: np.ndarray) -> Sums:
        label = f"iteration {number}.{inner}"
        done = self.steps(number - 1)
        if not self.cache.prepare.sparse:
            dense = InnerPass(self.cache, done, step, next_coder)
            return self._weighted(self.engine.sum(label, dense))
        span = self._span = self._span_of(done)
        coder = span.probe(step.kept_coder)
        probe = span.probe(next_coder)
        kernel = SparsePass(self.cache.prepare, span, step.U, probe, [step.ratio], coder)
        return self._weighted(kernel.assembled(self.engine.sum(label, kernel)))

    def _span_of(self, done: Steps) -> Span:
        if self.most_steps is not None and len(done) >= self.most_steps:
            raise ResourceError(
                f"Sparse data needs more memory with each step of the solver, and the limit holds "
                f"only {self.most_steps}. Raise `memory_limit`, `tol` or `beta`, or lower "
                "`max_rank`."
            )
        known = len(self._span.steps)
        return self._span if known == len(done) else self._span.then(islice(done, known, None))

    def _weighted(self, sums: Sums) -> Sums:
        return {name: value * self.weight for name, value in sums.items()}


def solve(passes: Passes, spectrum: Spectrum, settings: SolverSettings) -> Factors:
    """Iterate from the SVD start until ‖UV + E − X‖ < tol·‖X‖."""
    U, V_gram = updates.start(spectrum, settings.max_rank, settings.init)
    # U₀V₀ − X is orthogonal to the rows of V₁, so the first gradient needs no pass: it is zero.
    point = {"U": U, "V_gram": V_gram, "gradient": np.zeros_like(U), "next_beta": settings.beta}
    return iterate(passes, settings, spectrum.energy, point, [])


def iterate(
    passes: Passes, settings: SolverSettings, energy: float, point: Point, history: History
) -> Factors:
    """Go on from a point that this history led to. Each iteration is a checkpoint."""
    engine = passes.engine
    history = list(history)
    number = 0
    converged = False
    while not converged and len(history) < settings.max_iter:
        number += 1
        iteration = partial(_iterate, passes, settings, energy, point, history, number=number)
        if passes.checkpoints:
            point = engine.remember(f"{passes.prefix}iteration-{number}", iteration)
            _ensure_step(engine, f"{passes.prefix}step-{number}", point)
        else:
            point = iteration()
        history.append(entry(len(history) + 1, point, engine.source.n_samples))
        converged = history[-1]["residual"] < settings.tol
    if passes.cache.n_blocks:
        engine.sum("clearing", partial(passes.cache.clear, number), reads_input=False)
    U, V_gram = np.asarray(point["U"]), np.asarray(point["V_gram"])
    return Factors(U, V_gram, passes.steps(number), history, converged, passes.errors(number))


def entry(number: int, point: Point, n_samples: int) -> dict[str, Any]:
    """Log an iteration, and return its entry in the history."""
    found: dict[str, Any] = {"rank": int(np.count_nonzero(np.any(point["U"], axis=0)))}
    found |= {name: float(point[name]) for name in ("beta", "residual", "seconds")}
    found["samples"] = n_samples
    message = "iteration %d: rank %d, beta %.3g, residual %.2e, %.1f s, %d samples"
    log.info(message, number, *found.values())
    return found


def finish(
    passes: Passes,
    settings: SolverSettings,
    energy: float,
    U: np.ndarray,
    step: Step,
    history: History,
    number: int,
) -> Point:
    """The pass that follows an update of U."""
    beta = step.beta
    if settings.beta_schedule == "geometric":
        next_beta = updates.geometric_beta(beta, settings.beta)
        coder = updates.coder(U, next_beta, settings.mu_v, step.U.dtype)
        sums = passes.outer(number, step, coder, [beta / next_beta], settings.inner_iter == 1)
        residual = np.sqrt(sums["squared_residual"] / energy)
        gradient = sums["gradients"][0]
    else:
        sums = passes.outer(number, step, step.U, updates.TRIAL_RATIOS, False)
        residual = np.sqrt(sums["squared_residual"] / energy)
        residuals = [*(earlier["residual"] for earlier in history), residual]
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
    }


def _iterate(
    passes: Passes,
    settings: SolverSettings,
    energy: float,
    point: Point,
    history: History,
    number: int,
) -> Point:
    began = time.perf_counter()
    beta = float(point["next_beta"])
    ratio = history[-1]["beta"] / beta if history else 1.0
    U, step = _update_U(passes, settings, point, beta, ratio, number)
    passes.engine.scratch.put(f"{passes.prefix}step-{number}", step.record())
    point = finish(passes, settings, energy, U, step, history=history, number=number)
    return point | {"seconds": time.perf_counter() - began}


def _update_U(
    passes: Passes, settings: SolverSettings, point: Point, beta: float, ratio: float, number: int
) -> tuple[np.ndarray, Step]:
    """One update for AALM. ALM repeats it, at one more pass each."""
    U, gradient, V_gram = point["U"], point["gradient"], point["V_gram"]
    dtype = passes.cache.prepare.dtype
    until_still = settings.inner_iter == "converge"
    most = _MOST_INNER_ITERATIONS if until_still else int(settings.inner_iter)
    coder = updates.coder(U, beta, settings.mu_v, dtype)
    for inner in range(1, most + 1):
        size = _product_norm(U, V_gram) if until_still else 0.0
        U = updates.shrink_columns(U, gradient, V_gram, beta, settings.mu_u)
        kept = np.flatnonzero(np.any(U, axis=0) | (not settings.drop_columns))
        U = U.take(kept, axis=1)
        step = Step(beta, ratio, coder, kept, U.astype(dtype))
        if inner == most:
            break
        coder = updates.coder(U, beta, settings.mu_v, dtype)
        sums = passes.inner(number, inner, step, coder)
        gradient, V_gram = sums["gradients"][0], sums["gram"]
        if until_still and abs(_product_norm(U, V_gram) - size) < settings.tol * size:
            break
    return U, step


def _ensure_step(engine: Engine, name: str, point: Point) -> None:
    """Blocks replay from the step's own record, which a resumed run may have to restore."""
    step = Step.from_record({**point, "U": point["U"].astype(point["coder"].dtype)})
    engine.remember(name, step.record)


def _product_norm(U: np.ndarray, V_gram: np.ndarray) -> float:
    return float(np.sqrt(np.vdot(U.T @ U, V_gram)))
