"""The clustering job, from any input to a result, with its checks and its resume."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from gnrfm_scale.engine.plan import MemoryLimitError, Plan
from gnrfm_scale.engine.repeats import Repeated
from gnrfm_scale.engine.runner import Engine
from gnrfm_scale.engine.worker_checks import check_workers
from gnrfm_scale.errors import InputError
from gnrfm_scale.io.disk import check_disk
from gnrfm_scale.io.options import ReadOptions, input_option
from gnrfm_scale.io.readers.weights import with_given_weights
from gnrfm_scale.io.result import clear_marker
from gnrfm_scale.io.source import Source
from gnrfm_scale.parameters import AUTO, Parameters, given_or
from gnrfm_scale.pipeline import WORKER_MODULE
from gnrfm_scale.pipeline.attributes import new_attributes
from gnrfm_scale.pipeline.context import (
    Destination,
    JobContext,
    Runtime,
    is_refusal,
    open_context,
    workspace_for,
)
from gnrfm_scale.pipeline.fit import fit
from gnrfm_scale.pipeline.fit_sample import FitSample
from gnrfm_scale.pipeline.labelling import result_bytes
from gnrfm_scale.pipeline.resources import DiskEstimate, fit_disk, fit_memory
from gnrfm_scale.pipeline.result import Result
from gnrfm_scale.pipeline.resume import Action, Checkpoint, Decision, EarlierRuns, Identity
from gnrfm_scale.pipeline.rounds import label_in_rounds
from gnrfm_scale.pipeline.survey import Survey, survey_as_stored, survey_input, survey_repeated
from gnrfm_scale.solver.sparse_rows import SPARSE_FEATURES
from gnrfm_scale.solver.spectrum import spectrum_passes
from gnrfm_scale.tuning.bounds import UpperBounds, check_parameters, resolved

log = logging.getLogger("gnrfm_scale")


@dataclass(frozen=True)
class _Job:
    """All that is known before the first pass."""

    asked: Parameters
    identity: Identity
    decision: Decision
    bounds: UpperBounds
    plan: Plan
    disk: DiskEstimate
    #: What the fit sees in the input's place, if that has weights.
    repeated: Repeated | None


def run_clustering(
    data: Any,
    asked: Parameters,
    options: ReadOptions,
    runtime: Runtime,
    destination: Destination | None = None,
    sample_weight: Any = None,
) -> Result:
    """Without a destination the per-sample arrays come back in memory. With one, the returned
    model may refer to scratch, which is gone: load it from the store."""
    check_parameters(asked)
    output = destination.location if destination else None
    with open_context(runtime, output, resumable=True, data=data) as context:
        earlier = EarlierRuns.find(context.workspace, destination)
        if not earlier.checkpoint:
            context.workspace.remove()
            context.keep_on_failure = False
        source = context.open(data, earlier.read_options(options))
        source = source if sample_weight is None else with_given_weights(source, sample_weight)
        run = earlier.run_name()
        job, engine, survey = _surveyed(context, source, asked, earlier, run)
        action = earlier.decide(job.identity).unless_refused().action
        if output and action is Action.KEEP:
            log.info("%s is already the result of this job", output)
            clear_marker(output)
            return Result.load(output)
        if job.decision.action is Action.KEEP:  # until the scan showed other values
            _check_disk(context, job.disk)
            if survey.format_1 and not earlier.checkpoint:
                job, engine, survey = _surveyed(context, source, asked, EarlierRuns(), run)

        attributes = new_attributes("clustering", source) | {"job": job.identity.as_json()}
        with _checkpointed(context, action, Checkpoint(run, job.identity)):
            fitted = fit(survey, job.asked, job.bounds, job.disk.cache, attributes)
        return label_in_rounds(engine, fitted, survey, job.bounds, attributes, output)


def describe_clustering(
    data: Any,
    asked: Parameters,
    options: ReadOptions,
    runtime: Runtime,
    destination: Destination,
) -> dict[str, Any]:
    """The plan, after the checks that need no scan and no write. Leaves nothing behind."""
    check_parameters(asked)
    output = destination.location
    real = JobContext(runtime, workspace_for(runtime, output, resumable=True), output)
    earlier = EarlierRuns.find(real.workspace, destination)
    with open_context(runtime, None) as context:
        source = context.open(data, earlier.read_options(options))
        real.refuse_writing_into(source.name)
        job = _plan_job(real, source, asked, earlier)
        if runtime.client:
            # A spooled input is in a temporary folder here, not where a real run would put it.
            unspooled = None if context.workspace.folder.exists() else source
            check_workers(runtime.client, WORKER_MODULE, unspooled, {})
    plan, disk = job.plan, job.disk
    reads, passes = _reads(job.repeated or source, job.asked)
    return {
        "n_samples": source.n_samples,
        "n_features": source.n_features,
        "blocks": plan.n_blocks,
        "block_size": plan.block_size,
        "threads": plan.threads,
        "reads": reads,
        "passes": passes,
        "route": job.asked.affinity,
        "memory_bytes": plan.memory,
        "memory_limit_bytes": plan.memory_limit,
        "scratch_folder": str(real.workspace.folder),
        "scratch_bytes": disk.scratch,
        "output_bytes": disk.output,
    }


def _reads(source: Source, asked: Parameters) -> tuple[int, str]:
    """How often the input is read, and what for."""
    sample, m = FitSample.of(asked, source, source.n_stored), source.n_features
    if sample is None:
        steps = f"1 to scan, {spectrum_passes(m)} for the spectrum, 1 for the automatic choices"
        most = 4 + spectrum_passes(m) + asked.max_iter
        steps += f", 1 per iteration (at most {asked.max_iter})"
        return most, f"{steps}, 1 for the features, 1 to label"
    reads, passes = 2, f"1 to scan and keep all {sample.size} samples, 1 to label"
    if sample.size < source.n_samples:
        reads, passes = 3, f"1 to scan and draw {sample.size} samples, 1 for V and E, 1 to label"
        passes += "; more if the residual misses the tolerance"
    if asked.fit_samples == AUTO and source.n_stored is None and m > SPARSE_FEATURES:
        passes += "; 1 more if the values are mostly zero"
    return reads, passes


def _surveyed(
    context: JobContext, source: Source, asked: Parameters, earlier: EarlierRuns, run: str
) -> tuple[_Job, Engine, Survey]:
    """Plan the job and read the input once, which completes its identity."""
    job = _plan_job(context, source, asked, earlier)
    engine, asked = context.engine(source, job.plan, run, job.disk.scratch), job.asked
    if job.repeated:
        survey = survey_repeated(engine, job.repeated, asked)
    elif job.identity.format == 1:
        survey = survey_as_stored(engine, asked, format_1=True)
    else:
        survey = survey_input(engine, asked)
    fitted = survey.whole.source
    _check_count(fitted, asked, survey.scan.n_missing)
    if survey.sparse and not job.plan.sparse:  # refuse now if that way of working does not fit
        estimate = fit_memory(fitted, asked, job.bounds, survey.scan.n_entries)
        context.plan(fitted, estimate, job.plan.block_size)
    identity = replace(job.identity, block_size=job.plan.block_size, digest=survey.digest)
    return replace(job, identity=identity), engine, survey


def _plan_job(context: JobContext, source: Source, asked: Parameters, earlier: EarlierRuns) -> _Job:
    """Refuses a job that cannot resume or cannot fit."""
    repeated = Repeated(source) if source.has_weights else None
    fitted = repeated or source
    _check_count(fitted, asked)
    asked = resolved(asked, fitted.n_samples)
    then = earlier.continued(source, asked)
    asked, n_entries = (then, None) if then else (asked, fitted.n_stored)
    identity = Identity.of(source, asked, context.runtime.block_size)
    identity = replace(identity, format=1) if then else identity
    decision = earlier.decide(identity).unless_refused()
    bounds = UpperBounds.of(asked, fitted.n_samples, source.n_features)
    bounds, plan = _fitting(context, fitted, asked, bounds, n_entries, decision.block_size)
    disk = fit_disk(fitted, asked, bounds, plan)
    if repeated:
        copy = source.n_samples * (source.row_bytes(plan.sparse) + 8)
        output = disk.output + result_bytes(
            source.n_samples - fitted.n_samples, bounds.eigenvectors
        )
        disk = replace(disk, scratch=disk.scratch + copy, output=output)
    if decision.action is not Action.KEEP:
        _check_disk(context, disk)
    plan = replace(plan, n_samples=source.n_samples)
    return _Job(asked, identity, decision, bounds, plan, disk, repeated)


def _fitting(
    context: JobContext,
    source: Source,
    asked: Parameters,
    bounds: UpperBounds,
    n_entries: int | None,
    block_size: int | None,
) -> tuple[UpperBounds, Plan]:
    """As many landmarks as the memory allows, and their plan."""
    usual = bounds.landmarks
    while True:
        try:
            plan = context.plan(source, fit_memory(source, asked, bounds, n_entries), block_size)
            break
        except MemoryLimitError:
            if (fewer := bounds.with_fewer_landmarks(asked)) is None:
                raise
            bounds = fewer
    if bounds.landmarks < usual:
        log.info("the memory limit allows %d of the usual %d landmarks", bounds.landmarks, usual)
    return bounds, plan


@contextmanager
def _checkpointed(context: JobContext, action: Action, checkpoint: Checkpoint) -> Iterator[None]:
    """From here on, a job with an output keeps its finished work when it fails."""
    if action is Action.RESUME:
        log.info("resuming from %s", context.workspace.folder)
    elif context.output:
        checkpoint.write(context.workspace)
        context.keep_on_failure = True
    try:
        yield
    except InputError as error:
        if action is Action.START and is_refusal(error):
            # The job needs other parameters, so a checkpoint that it began is only in the way.
            context.keep_on_failure = False
        raise


def _check_count(source: Source, asked: Parameters, n_missing: int = 0) -> None:
    n_samples, count = source.n_samples - n_missing, asked.n_clusters_or(1)
    if count > n_samples:
        raise InputError(
            f"`n_clusters={asked.n_clusters!r}` is more than the {n_samples} usable "
            f"sample{'s' * (n_samples != 1)}. Lower it; or, if the samples are the columns, pass "
            f"{input_option('samples_axis', 'columns')}."
        )
    if count * given_or(asked.min_cluster_size, 0) > (mass := n_samples * source.stands_for):
        raise InputError(
            f"The {mass:,.0f} samples are too few for {count} of "
            f"`min_cluster_size={asked.min_cluster_size}`. Lower that, or `n_clusters`."
        )


def _check_disk(context: JobContext, disk: DiskEstimate) -> None:
    roles = [("scratch", context.workspace.folder, disk.scratch)]
    check_disk([*roles, ("output", context.output, disk.output)] if context.output else roles)
