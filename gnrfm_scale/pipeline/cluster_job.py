"""The clustering job, from any input to a result, with its checks and its resume."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from gnrfm_scale.engine.repeats import Repeated
from gnrfm_scale.engine.runner import Engine
from gnrfm_scale.engine.worker_checks import check_workers
from gnrfm_scale.errors import InputError
from gnrfm_scale.io.disk import check_disk
from gnrfm_scale.io.options import ReadOptions, input_option
from gnrfm_scale.io.readers.purpose import for_update
from gnrfm_scale.io.readers.weights import with_given_weights
from gnrfm_scale.io.result import clear_marker
from gnrfm_scale.io.source import Source
from gnrfm_scale.parameters import Parameters, given_or
from gnrfm_scale.pipeline import WORKER_MODULE
from gnrfm_scale.pipeline.attributes import new_attributes
from gnrfm_scale.pipeline.context import (
    Destination,
    JobContext,
    Runtime,
    is_refusal,
    open_context,
    refuse_overlap,
    workspace_for,
)
from gnrfm_scale.pipeline.dry_run import described
from gnrfm_scale.pipeline.fit import fit
from gnrfm_scale.pipeline.model_jobs import check_features
from gnrfm_scale.pipeline.planning import DiskEstimate, FitPlan, Planner, likely_entries
from gnrfm_scale.pipeline.result import Result
from gnrfm_scale.pipeline.resume import Action, Checkpoint, Decision, EarlierRuns, Identity
from gnrfm_scale.pipeline.rounds import label_in_rounds
from gnrfm_scale.pipeline.survey import Survey, survey_as_stored, survey_input, survey_repeated
from gnrfm_scale.pipeline.update import Earlier
from gnrfm_scale.tuning.bounds import check_parameters, resolved

log = logging.getLogger("gnrfm_scale")


@dataclass(frozen=True)
class _Job:
    """All that is known before the first pass."""

    asked: Parameters
    identity: Identity
    decision: Decision
    planner: Planner
    plan: FitPlan
    #: The non-zeros that it expects of an input that is stored dense, if they are few.
    n_entries: int | None
    #: What the fit sees in the input's place, if that has weights.
    repeated: Repeated | None


def run_clustering(
    data: Any,
    asked: Parameters,
    options: ReadOptions,
    runtime: Runtime,
    destination: Destination | None = None,
    sample_weight: Any = None,
    base: Earlier | None = None,
) -> Result:
    """A fit, or with a `base` an update of that.

    Without a destination the per-sample arrays come back in memory. With one, the returned
    model may refer to scratch, which is gone: load it from the store.
    """
    check_parameters(asked)
    output = destination.location if destination else None
    if base:
        refuse_overlap(output, str(base.result.location))
        options = for_update(options, base.result.attributes["input"])
    with open_context(runtime, output, resumable=True, data=data) as context:
        earlier = EarlierRuns.find(context.workspace, destination)
        if not earlier.checkpoint:
            context.workspace.remove()
            context.keep_on_failure = False
        source = context.open(data, earlier.read_options(options))
        source = source if sample_weight is None else with_given_weights(source, sample_weight)
        if base:
            check_features(source, base.result.attributes, "GNRFMClustering")
        run = earlier.run_name()
        job, engine, survey = _surveyed(context, source, asked, earlier, run, base)
        action = earlier.decide(job.identity).unless_refused().action
        if output and action is Action.KEEP:
            log.info("%s is already the result of this job", output)
            clear_marker(output)
            return Result.load(output)
        if job.decision.action is Action.KEEP:  # until the scan showed other values
            _check_disk(context, job.plan.disk)
            if survey.format_1 and not earlier.checkpoint:
                job, engine, survey = _surveyed(context, source, asked, EarlierRuns(), run, base)

        attributes = new_attributes("clustering", source) | {"job": job.identity.as_json()}
        with _checkpointed(context, action, Checkpoint(run, job.identity)):
            if base:
                fitted = base.fit(survey, job.asked, job.plan.bounds, attributes)
            else:
                fitted = fit(survey, job.asked, job.plan.bounds, job.plan.disk.cache, attributes)
        return label_in_rounds(engine, fitted, survey, job.plan.bounds, attributes, output)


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
        job = _plan_job(real, source, asked, earlier, None)
        if runtime.client:
            # A spooled input is in a temporary folder here, not where a real run would put it.
            unspooled = None if context.workspace.folder.exists() else source
            check_workers(runtime.client, WORKER_MODULE, unspooled, {})
    return described(job.planner, job.plan, real.workspace.folder)


def _surveyed(
    context: JobContext,
    source: Source,
    asked: Parameters,
    earlier: EarlierRuns,
    run: str,
    base: Earlier | None,
) -> tuple[_Job, Engine, Survey]:
    """Plan the job and read the input once, which completes its identity."""
    job = _plan_job(context, source, asked, earlier, base)
    blocks, asked = job.plan.blocks, job.asked
    engine = context.engine(source, blocks, run, job.plan.disk.scratch)
    fitted = base.result.model.prepare if base else None
    if job.repeated:
        survey = survey_repeated(engine, job.repeated, asked, fitted)
    elif job.identity.format == 1:
        survey = survey_as_stored(engine, asked, format_1=True)
    else:
        survey = survey_input(engine, asked, fitted)
    if base is None:
        _check_count(survey.whole.source, asked, survey.scan.n_missing)
    if source.n_stored is None and (survey.sparse or job.n_entries is not None):
        # Only now is it known whether the values are mostly zero. The blocks have to stay.
        planner = replace(job.planner, block_size=blocks.block_size)
        n_entries = survey.scan.n_entries if survey.sparse else None
        settled = planner.within(job.plan.bounds, n_entries, context.budget).blocks
        for each in (engine, survey.whole, survey.engine):
            each.plan = replace(
                each.plan,
                threads=min(each.plan.threads, settled.threads),
                memory=settled.memory,
                client_threads=min(each.plan.client_threads, settled.client_threads),
                spare=settled.spare,
            )
    identity = replace(job.identity, block_size=blocks.block_size, digest=survey.digest)
    return replace(job, identity=identity), engine, survey


def _plan_job(
    context: JobContext,
    source: Source,
    asked: Parameters,
    earlier: EarlierRuns,
    base: Earlier | None,
) -> _Job:
    """Refuses a job that cannot resume or cannot fit."""
    is_bounded = earlier.kept is None or earlier.kept.bounded_repeats
    repeated = Repeated(source, is_bounded) if source.has_weights else None
    fitted = repeated or source
    if base is None:
        _check_count(fitted, asked)
    asked = resolved(asked, fitted.n_samples)
    then = earlier.continued(source, asked)
    asked, n_stored = (then, None) if then else (asked, fitted.n_stored)
    identity = Identity.of(source, asked, context.runtime.block_size)
    identity = replace(identity, format=1) if then else identity
    identity = replace(identity, bounded_repeats=is_bounded)
    if base:
        identity = replace(identity, shape=f"{identity.shape} for the model {base.digest}")
    decision = earlier.decide(identity).unless_refused()
    block_size = decision.block_size or context.runtime.block_size
    planner = Planner(source, fitted, asked, context.budget, block_size, n_stored)
    if base:
        planner = replace(planner, n_earlier=len(base.lineage.rows), earlier=base.memory)
    n_entries = None if then or repeated else likely_entries(source)
    plan = planner.plan(n_entries)
    if decision.action is not Action.KEEP:
        _check_disk(context, plan.disk)
    return _Job(asked, identity, decision, planner, plan, n_entries, repeated)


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
    mass = source.mass if isinstance(source, Repeated) else source.n_samples
    mass -= n_missing * source.stands_for
    if count * given_or(asked.min_cluster_size, 0) > mass:
        raise InputError(
            f"The {mass:,.0f} samples are too few for {count} of "
            f"`min_cluster_size={asked.min_cluster_size}`. Lower that, or `n_clusters`."
        )


def _check_disk(context: JobContext, disk: DiskEstimate) -> None:
    roles = [("scratch", context.workspace.folder, disk.scratch)]
    check_disk([*roles, ("output", context.output, disk.output)] if context.output else roles)
