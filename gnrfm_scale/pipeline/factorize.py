"""From scanned data to U, V and E."""

from collections.abc import Callable
from dataclasses import replace

from gnrfm_scale.engine.runner import Engine
from gnrfm_scale.engine.scratch import MemoryScratch
from gnrfm_scale.pipeline.facts import RunFacts
from gnrfm_scale.pipeline.planning import FitPlan
from gnrfm_scale.pipeline.survey import Survey
from gnrfm_scale.solver.aalm import Passes, SolverSettings, solve
from gnrfm_scale.solver.extension import Extension
from gnrfm_scale.solver.held import Residual
from gnrfm_scale.solver.memory import RowSize, most_sparse_steps
from gnrfm_scale.solver.passes import ErrorNorms, StateCache, state_bytes
from gnrfm_scale.solver.prepare import Preparation
from gnrfm_scale.solver.spectrum import GRAM_FEATURES, Spectrum, find_spectrum
from gnrfm_scale.tuning.bounds import UpperBounds

#: The checkpoints that may be made from the sample's U before all samples have confirmed it.
_MADE_FROM_U = ("batches", "landmarks", "partition")


def spectrum_of(survey: Survey, prepare: Preparation, bounds: UpperBounds, seed: int) -> Spectrum:
    """A sample's is scaled to that of all samples, so μ_U, μ_V and the ridge keep their meaning."""
    with survey.sample.stage("spectrum"):
        spectrum = find_spectrum(survey.sample, prepare, bounds.directions, seed)
    return spectrum.weighted(survey.weight)


class Solver:
    """Runs Algorithm 2 on the survey's sample at once, and on all samples only if they need it.

    Whether they do shows in their residual, which the next pass over the input can add up.
    """

    def __init__(
        self,
        survey: Survey,
        prepare: Preparation,
        spectrum: Spectrum,
        settings: SolverSettings,
        plan: FitPlan,
    ) -> None:
        self.prepare = prepare
        self.spectrum = spectrum
        self._settings = settings
        self._whole = survey.whole
        #: None once the factors are known to hold for all samples.
        self._unchecked: Extension | None = None
        passes = _passes(survey, prepare, min(settings.max_rank, plan.bounds.rank), plan)
        with survey.whole.stage("solver"):
            self.factors = solve(passes, spectrum, settings)
            # A job that drew no rows gives the other samples the sample's own steps.
            if not survey.covers_all and survey.rows is not None:
                share = plan.bounds.n_samples / survey.whole.source.n_samples
                self._unchecked = Extension(survey.whole, passes, self.factors, settings, share)
                self.factors = self._unchecked.held_factors
            elif not passes.checkpoints:
                self.factors = replace(self.factors, steps=self.factors.steps.loaded())
        if extension := self._unchecked:
            # With weights, or with a number for `fit_samples`, no later pass need visit exactly
            # the solver's samples. A resumed job may know the answer already.
            has_later_pass = survey.whole is survey.input and not survey.stays_in_sample
            if extension.is_measured() or not has_later_pass:
                self.check_on_all(extension.measure)

    def check_on_all(self, measure: Callable[[], Residual]) -> bool:
        """Whether U stays as it is. If the residual of all samples misses `tol`, it is improved."""
        extension = self._unchecked
        if extension is None:
            return True
        self._unchecked = None
        holds = extension.holds(measure, _MADE_FROM_U)
        with self._whole.stage("solver"):
            self.factors = extension.final_factors()
        return holds

    def kept_errors(self, engine: Engine) -> ErrorNorms | None:
        """Where the solver has left ‖e‖ for the blocks of this engine, if it has."""
        return self.factors.kept_errors if engine is self._whole else None

    @property
    def rank(self) -> int:
        return self.factors.history[-1]["rank"]

    def reported(self, facts: RunFacts) -> RunFacts:
        """The facts with the solver's, and with a warning if it did not converge."""
        history = self.factors.history
        if not self.factors.converged:
            facts.warn_unconverged(
                f"The solver stopped after `max_iter={self._settings.max_iter}` iterations, with a "
                f"residual of {history[-1]['residual']:.2g} and `tol={self._settings.tol:g}`. "
                "Raise `max_iter`, `beta` or `tol`."
            )
        return replace(facts, rank=self.rank, converged=self.factors.converged, iterations=history)


def _passes(survey: Survey, prepare: Preparation, rank: int, plan: FitPlan) -> Passes:
    engine = survey.sample
    n_features = engine.source.n_features
    is_whole = engine is survey.whole
    on_client = not is_whole and engine.source.in_memory
    most_steps = None
    if prepare.sparse:
        cache = StateCache(prepare)
        row = RowSize.of(survey.whole.source, survey.scan.n_entries)
        most_steps = most_sparse_steps(survey.whole.plan, row, plan.bounds.rank, rank)
    elif on_client:
        cache = StateCache(prepare, engine.plan.n_blocks, MemoryScratch())
    else:
        per_block = engine.plan.block_size * state_bytes(n_features, rank, prepare.dtype.itemsize)
        cache = StateCache(prepare, plan.disk.cache // per_block)
    # For a wide sample in memory, the records would be many times the size of the sample.
    checkpoints = not on_client or n_features <= GRAM_FEATURES
    if not checkpoints:
        engine = replace(engine, scratch=MemoryScratch())
    return Passes(
        engine,
        cache,
        survey.weight,
        keeps_errors=is_whole,
        checkpoints=checkpoints,
        most_steps=most_steps,
    )
