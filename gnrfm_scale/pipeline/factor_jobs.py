"""The factorization alone: fit it, and apply it to samples."""

import uuid
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from gnrfm_scale.engine.plan import Plan
from gnrfm_scale.engine.runner import Block, Sums
from gnrfm_scale.engine.workspace import check_disk
from gnrfm_scale.errors import InputError
from gnrfm_scale.io.options import ReadOptions
from gnrfm_scale.io.source import Source
from gnrfm_scale.parameters import Parameters
from gnrfm_scale.pipeline.cluster_job import checked_scan
from gnrfm_scale.pipeline.factorize import factorize
from gnrfm_scale.pipeline.model_jobs import check_features
from gnrfm_scale.pipeline.needs import disk_needs, fit_needs, replay_needs
from gnrfm_scale.pipeline.record import Attributes, new_record
from gnrfm_scale.pipeline.site import Runtime, Site, open_site
from gnrfm_scale.solver.kernels import Step, replay
from gnrfm_scale.solver.prepare import Preparation


@dataclass(frozen=True)
class Factored:
    prepare: Preparation
    steps: list[Step]
    record: Attributes

    def codes(self, raw: np.ndarray) -> np.ndarray:
        """V, with each sample's norm put back. NaN for a sample with a missing value."""
        X, norms = self.prepare.with_norms(raw)
        return replay(X, self.steps)[1] * norms[:, None].astype(X.dtype)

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
    data: Any, parameters: Parameters, options: ReadOptions, runtime: Runtime
) -> Factored:
    with open_site(runtime, None) as site:
        source = site.open(data, options)
        plan = site.plan(source, fit_needs(source, parameters))
        disk = disk_needs(source, parameters, plan)
        check_disk([("scratch", site.workspace.folder, disk.scratch)])
        engine = site.engine(source, plan, "factorize", disk.scratch)
        scanned, record = checked_scan(engine, parameters.missing), new_record("factors", source)
        solved = factorize(engine, parameters, scanned, disk.cache, record, clustering=False)
        record["parameters"] = solved.parameters.as_dict()
        return Factored(solved.prepare, list(solved.factors.steps), record)


def run_transform(
    factored: Factored, data: Any, missing: str, options: ReadOptions, runtime: Runtime
) -> np.ndarray:
    with open_site(runtime, None) as site:
        source = site.open(data, options)
        engine = site.engine(source, _plan(site, factored, source), "transform")
        checked_scan(engine, missing)
        return np.concatenate(engine.sum("transform", partial(_code_block, factored))["codes"])


def lazy_parts(
    factored: Factored, data: Any, options: ReadOptions, runtime: Runtime
) -> tuple[da.Array, da.Array]:
    """UV and E with samples in rows."""
    with open_site(runtime, None) as site:
        source = site.open(data, options)
        if site.workspace.folder.exists():
            raise InputError(
                f"{source.name} cannot be read lazily. Convert it to zarr first, with "
                "`gnrfm-scale convert`."
            )
        rows = source.to_dask(_plan(site, factored, source).bounds).T
    meta = np.empty((0, 0), factored.prepare.dtype)
    denoised, errors = (
        rows.map_blocks(part, meta=meta, name=f"{part.__name__}-{uuid.uuid4().hex}")
        for part in (factored.denoised, factored.errors)
    )
    return denoised, errors


def _plan(site: Site, factored: Factored, source: Source) -> Plan:
    check_features(source, factored.record, "GNRFM")
    return site.plan(source, replay_needs(source, factored.prepare, factored.steps))


def _code_block(factored: Factored, block: Block) -> Sums:
    return {"codes": [factored.codes(block.read())]}
