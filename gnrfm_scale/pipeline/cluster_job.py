"""The clustering job, from any input to a result, with its checks and its resume."""

import logging
import uuid
from dataclasses import replace
from typing import Any

from gnrfm_scale.engine.runner import Engine
from gnrfm_scale.engine.worker_checks import check_workers
from gnrfm_scale.engine.workspace import check_disk
from gnrfm_scale.errors import InputError
from gnrfm_scale.io.options import ReadOptions
from gnrfm_scale.io.result import clear_marker
from gnrfm_scale.parameters import AUTO, Parameters
from gnrfm_scale.pipeline.deliver import Outcome, deliver
from gnrfm_scale.pipeline.fit import fit
from gnrfm_scale.pipeline.needs import disk_needs, fit_needs
from gnrfm_scale.pipeline.record import new_record
from gnrfm_scale.pipeline.resume import Identity, changes, identity_of, refuse_changes
from gnrfm_scale.pipeline.site import (
    Destination,
    Runtime,
    Site,
    is_refusal,
    open_site,
    workspace_for,
)
from gnrfm_scale.solver.prepare import Scan, refuse_missing, scan
from gnrfm_scale.solver.spectrum import spectrum_passes

log = logging.getLogger("gnrfm_scale")


def run_clustering(
    data: Any,
    parameters: Parameters,
    options: ReadOptions,
    runtime: Runtime,
    destination: Destination | None = None,
) -> Outcome:
    """Without a destination the per-sample arrays come back in memory. With one, the outcome's
    model may refer to scratch, which is gone: load it from the result."""
    output = destination.location if destination else None
    with open_site(runtime, output, resumable=True, data=data) as site:
        finished, checkpoint = _earlier_runs(site, destination)
        if not checkpoint:
            site.workspace.remove()
            site.keep_on_failure = False
        source = site.open(data, options)
        _check_count(source.n_samples, parameters)
        identity = identity_of(source, parameters, runtime.block_size)
        if checkpoint:
            refuse_changes(changes(checkpoint["job"], identity))
        if finished and not _still_wanted(finished, identity, destination):
            finished = None
        earlier = checkpoint["job"] if checkpoint else finished or identity

        plan = site.plan(source, fit_needs(source, parameters), earlier["block_size"])
        disk = disk_needs(source, parameters, plan)
        if not finished:
            check_disk(_disk_roles(site, disk.scratch, disk.output))
        run = checkpoint["run"] if checkpoint else f"run-{uuid.uuid4().hex[:8]}"
        engine = site.engine(source, plan, run, disk.scratch)
        scanned = checked_scan(engine, parameters.missing)
        _check_count(source.n_samples - scanned.n_missing, parameters)
        identity |= {"block_size": plan.block_size, "digest": scanned.digest}
        if checkpoint:
            refuse_changes(changes(checkpoint["job"], identity))
        if output and finished and _still_wanted(finished, identity, destination):
            log.info("%s is already the result of this job", output)
            clear_marker(output)
            return Outcome.load(output)
        if finished:
            check_disk(_disk_roles(site, disk.scratch, disk.output))
        if checkpoint:
            log.info("resuming from %s", site.workspace.folder)
        elif output:
            site.workspace.write_manifest({"run": run, "job": identity})
            site.keep_on_failure = True

        record = new_record("clustering", source) | {"job": identity}
        try:
            model, placement = fit(engine, parameters, scanned, disk.cache, record)
        except InputError as error:
            # The job needs other parameters, so a checkpoint that it began is only in the way.
            site.keep_on_failure &= bool(checkpoint) or not is_refusal(error)
            raise
        if output is None:
            model = replace(model, steps=list(model.steps))
        return deliver(engine, model, placement, record, output)


def describe_clustering(
    data: Any,
    parameters: Parameters,
    options: ReadOptions,
    runtime: Runtime,
    destination: Destination,
) -> dict[str, Any]:
    """The plan, after the checks that need no scan and no write. Leaves nothing behind."""
    output = destination.location
    real = Site(runtime, workspace_for(runtime, output, resumable=True), output)
    checkpoint = _earlier_runs(real, destination)[1]
    with open_site(runtime, None) as site:
        source = site.open(data, options)
        real.refuse_writing_into(source.name)
        _check_count(source.n_samples, parameters)
        earlier = identity = identity_of(source, parameters, runtime.block_size)
        if checkpoint:
            earlier = checkpoint["job"]
            refuse_changes(changes(earlier, identity))
        plan = site.plan(source, fit_needs(source, parameters), earlier["block_size"])
        if runtime.client:
            # A spooled input is in a temporary folder here, not where a real run would put it.
            check_workers(runtime.client, None if site.workspace.folder.exists() else source, {})
    disk = disk_needs(source, parameters, plan)
    check_disk(_disk_roles(real, disk.scratch, disk.output))
    fitting = f"{spectrum_passes(source.n_features)} for the spectrum, 1 for the automatic choices"
    fitting += f", 1 per iteration (at most {parameters.max_iter}), 1 for the features"
    if parameters.fit_samples:
        fitting = f"1 to sample, 1 to label; over the sample, {fitting}"
    return {
        "n_samples": source.n_samples,
        "n_features": source.n_features,
        "blocks": plan.n_blocks,
        "block_size": plan.block_size,
        "threads": plan.threads,
        "passes": f"1 to scan, {fitting}",
        "route": parameters.affinity,
        "memory_bytes": plan.memory,
        "memory_limit_bytes": plan.memory_limit,
        "scratch_folder": str(real.workspace.folder),
        "scratch_bytes": disk.scratch,
        "output_bytes": disk.output,
    }


def checked_scan(engine: Engine, missing: str) -> Scan:
    with engine.stage("scan"):
        scanned = scan(engine)
    if missing == "raise":
        refuse_missing(engine.source.name, scanned.n_missing, scanned.first_missing)
    elif scanned.n_missing:
        log.info("skipping %d samples with missing values", scanned.n_missing)
    return scanned


def _earlier_runs(
    site: Site, destination: Destination | None
) -> tuple[Identity | None, dict[str, Any] | None]:
    """To resume: the identity of a finished result, and an unfinished run's manifest."""
    if destination is None:
        return None, None
    result = destination.existing()
    if destination.resume:
        if result is not None and "job" not in result and not destination.overwrite:
            refuse_changes([f"{destination.location} is the result of another command"])
        return result and result.get("job"), site.workspace.read_manifest()
    if site.workspace.has_manifest() and not destination.overwrite:
        raise InputError(
            f"An unfinished run for {destination.location} is in {site.workspace.folder}. Pass "
            "--resume to go on with it, or --overwrite to start again."
        )
    return None, None


def _still_wanted(finished: Identity, identity: Identity, destination: Destination | None) -> bool:
    """Whether a finished result is this job's. One that is not may be replaced only if allowed."""
    found = changes(finished, identity)
    if not (destination and destination.overwrite):
        refuse_changes(found)
    return not found


def _check_count(n_samples: int, parameters: Parameters) -> None:
    wanted = 1 if parameters.n_clusters == AUTO else parameters.n_clusters
    if wanted > n_samples:
        raise InputError(
            f"n_clusters={parameters.n_clusters} is more than the {n_samples} usable "
            f"sample{'s' * (n_samples != 1)}. Lower it; or, if the samples are the columns, pass "
            "--samples-axis columns."
        )


def _disk_roles(site: Site, scratch: int, output: int) -> list[Any]:
    roles = [("scratch", site.workspace.folder, scratch)]
    return [*roles, ("output", site.output, output)] if site.output else roles
