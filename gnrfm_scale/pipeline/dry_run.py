"""A job's plan, in words and numbers."""

from typing import Any

from gnrfm_scale.engine.plan import PROCESS_BYTES
from gnrfm_scale.io.location import Location
from gnrfm_scale.parameters import AUTO
from gnrfm_scale.pipeline.fit_sample import FitSample
from gnrfm_scale.pipeline.planning import FitPlan, Planner
from gnrfm_scale.solver.sparse_rows import SPARSE_FEATURES
from gnrfm_scale.solver.spectrum import spectrum_passes
from gnrfm_scale.tuning.bounds import MOST_ROUNDS


def described(planner: Planner, plan: FitPlan, scratch: Location) -> dict[str, Any]:
    source = planner.source
    asked = planner.asked
    blocks = plan.blocks
    bounds = plan.bounds
    sample = FitSample.of(asked, planner.fitted, planner.n_stored)
    reads, passes = _reads(planner, plan, sample)
    if plan.most_unexplained:
        passes += f"; up to {MOST_ROUNDS} more if it holds rare clusters that the sample missed"
    settled = {"fit_samples", "min_cluster_size", "blend"} - {*bounds.affinity.setting_names()}
    left = [name for name, it in asked.as_dict().items() if it == AUTO and name not in settled]
    if asked.affinity == AUTO:
        others = [bounds.affinity.unsigned, *["svd"] * bounds.may_take_svd]
        left[left.index("affinity")] += f" (it may be {' or '.join(map(str, others))} instead)"
    if planner.n_stored is None and source.n_features > SPARSE_FEATURES:
        left.append("whether the values are mostly zero, which changes the memory")
    return {
        "n_samples": source.n_samples,
        "n_features": source.n_features,
        "blocks": blocks.n_blocks,
        "block_size": blocks.block_size,
        "threads": blocks.threads,
        "reads": reads,
        "passes": passes,
        "route": bounds.affinity.name,
        "fit_samples": sample.size if sample else planner.fitted.n_samples,
        "most_rank": bounds.rank,
        "most_landmarks": bounds.landmarks,
        "most_eigenvectors": bounds.eigenvectors,
        "settled_by_the_data": ", ".join(left) or "nothing",
        "memory_bytes": blocks.memory,
        "memory_limit_bytes": blocks.memory_limit,
        "process_bytes": PROCESS_BYTES,
        "stage_bytes": {name: term.most for name, term in plan.terms.items() if term.most},
        "scratch_folder": str(scratch),
        "scratch_bytes": plan.disk.scratch,
        "output_bytes": plan.disk.output,
    }


def _reads(planner: Planner, plan: FitPlan, sample: FitSample | None) -> tuple[int, str]:
    """How often the input is read, and what for."""
    source = planner.fitted
    asked = planner.asked
    m = planner.source.n_features
    if sample is None:
        single = ["1 to scan", "1 for the automatic choices", "1 for the features", "1 to label"]
        more = f"{spectrum_passes(m)} for the spectrum, 1 per iteration (at most {asked.max_iter})"
        return len(single) + spectrum_passes(m) + asked.max_iter, f"{', '.join(single)}, {more}"
    reads = 2
    passes = f"1 to scan and keep all {sample.size} samples, 1 to label"
    if sample.size < source.n_samples:
        steps = [f"1 to scan and draw {sample.size} samples", "1 for V, E and the labels"]
        if asked.fit_samples != AUTO:
            steps.insert(1, "1 for the residual")
        elif not (plan.landmark_draw.is_stored or planner.source.has_weights):
            steps.insert(1, "1 for the features")
        reads = len(steps)
        passes = f"{', '.join(steps)}; more if the residual misses the tolerance"
    if asked.fit_samples == AUTO and source.n_stored is None and m > SPARSE_FEATURES:
        passes += "; 1 more if the values are mostly zero"
    return reads, passes
