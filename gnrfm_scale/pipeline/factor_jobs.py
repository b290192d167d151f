"""The factorization alone: fit it, and apply it to samples."""

import uuid
import warnings
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from typing import Any

import dask.array as da
import numpy as np

from gnrfm_scale.engine.plan import Plan
from gnrfm_scale.engine.runner import Block, Sums
from gnrfm_scale.errors import DataWarning, InputError
from gnrfm_scale.io.disk import check_disk
from gnrfm_scale.io.lazy_read import Copies
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.options import ReadOptions
from gnrfm_scale.io.readers.purpose import for_model
from gnrfm_scale.io.source import Raw, Source
from gnrfm_scale.parameters import Parameters
from gnrfm_scale.pipeline.context import JobContext, Runtime, open_context
from gnrfm_scale.pipeline.factorize import Solver, spectrum_of
from gnrfm_scale.pipeline.facts import RunFacts
from gnrfm_scale.pipeline.formats import input_attributes
from gnrfm_scale.pipeline.new_input import check_features
from gnrfm_scale.pipeline.planning import Planner, transform_memory
from gnrfm_scale.pipeline.preparation import prepare_samples
from gnrfm_scale.pipeline.survey import checked_scan, survey_without_rows
from gnrfm_scale.solver.kernels import Step, replay
from gnrfm_scale.solver.prepare import Preparation
from gnrfm_scale.solver.steps import Steps
from gnrfm_scale.tuning.choice import choose_solver


@dataclass(frozen=True)
class Factored:
    prepare: Preparation
    steps: list[Step]
    facts: RunFacts

    @cached_property
    def solver(self) -> Steps:
        return Steps(None, self.steps)

    def codes(self, raw: Raw) -> np.ndarray:
        """V, with each sample's norm put back. NaN for a sample with a missing value."""
        solved = self.solver.solve(self.prepare, raw, with_V=True)
        return solved.V * solved.norms[:, None].astype(self.prepare.dtype)

    def samples(self, codes: np.ndarray) -> np.ndarray:
        """UV in the input's units."""
        product = codes @ self.steps[-1].U.T
        if self.prepare.mean is None:
            return product
        return (product * self.prepare.scale + self.prepare.mean).astype(product.dtype)

    def denoised(self, raw: np.ndarray) -> np.ndarray:
        return self.samples(self.codes(raw))

    def errors(self, raw: np.ndarray) -> np.ndarray:
        """E in the input's units."""
        X, norms = self.prepare.with_norms(raw)
        E = replay(X, self.steps)[0].E * norms[:, None]
        return (E if self.prepare.scale is None else E * self.prepare.scale).astype(X.dtype)


def run_factorization(
    data: Any, asked: Parameters, options: ReadOptions, runtime: Runtime
) -> Factored:
    asked = replace(asked, fit_samples=None, weighting="none")
    with open_context(runtime, None) as context:
        source = context.open(data, options)
        if source.has_weights:
            raise InputError(f"{source.name} has sample weights, which only clustering can use.")
        planner = Planner(
            source, source, asked, context.budget, runtime.block_size, source.n_stored
        )
        plan = planner.plan()
        check_disk([("scratch", context.workspace.folder, plan.disk.scratch)])
        engine = context.engine(source, plan.blocks, "factorize", plan.disk.scratch)
        survey = survey_without_rows(engine, asked)
        facts = RunFacts.begin("factors", source, asked)
        prepare, geometry = prepare_samples(survey, asked, facts)
        spectrum = spectrum_of(survey, prepare, plan.bounds, asked.random_state)
        settings = choose_solver(asked, plan.bounds, prepare, spectrum)
        solver = Solver(survey, prepare, spectrum, settings, plan)
        facts = replace(facts, parameters=asked.filled(center=geometry.center, **asdict(settings)))
        return Factored(prepare, list(solver.factors.steps), solver.reported(facts))


def run_transform(
    factored: Factored, data: Any, missing: str, options: ReadOptions, runtime: Runtime
) -> np.ndarray:
    with open_context(runtime, None) as context:
        source = _open(context, factored, data, options)
        engine = context.engine(source, _plan(context, factored, source), "transform")
        kernel = partial(_code_block, factored)
        _, sums = checked_scan(engine, missing, kernel, fitted=factored.prepare)
        return np.concatenate(sums["codes"])


def lazy_parts(
    factored: Factored, data: Any, options: ReadOptions, runtime: Runtime
) -> tuple[da.Array, da.Array]:
    """UV and E with samples in rows."""
    with open_context(runtime, None) as context:
        copies = Copies(runtime.scratch)
        source = _open(context, factored, data, options, copies.folder)
        rows = source.to_dask(_plan(context, factored, source, dense=True).bounds).T
    rows = copies.kept_for(rows)
    meta = np.empty((0, 0), factored.prepare.dtype)
    denoised, errors = (
        rows.map_blocks(part, meta=meta, name=f"{part.__name__}-{uuid.uuid4().hex}")
        for part in (factored.denoised, factored.errors)
    )
    return denoised, errors


def _open(
    context: JobContext,
    factored: Factored,
    data: Any,
    options: ReadOptions,
    spool: Callable[[], Location] | None = None,
) -> Source:
    options = for_model(options, input_attributes(factored.facts.input))
    source = context.open(data, options, spool)
    check_features(source, factored.facts.input, "GNRFM")
    for doubt in source.warnings:
        warnings.warn(doubt, DataWarning, stacklevel=2)
    return source


def _plan(context: JobContext, factored: Factored, source: Source, dense: bool = False) -> Plan:
    n_entries = None if dense else source.n_stored
    return context.plan(source, transform_memory(source, factored.solver, n_entries))


def _code_block(factored: Factored, block: Block) -> Sums:
    return {"codes": [factored.codes(block.read())]}
