"""Compiles the loops of the demo's later stages into numba's cache, by using each once."""

import numpy as np

from gnrfm_scale.affinity.base import Links
from gnrfm_scale.affinity.graph import Landmarks
from gnrfm_scale.affinity.index import Index
from gnrfm_scale.explain.exemplars import Candidates, marks_of, spreads_of
from gnrfm_scale.explain.moments import Moments
from gnrfm_scale.partition.votes import Ballot
from gnrfm_scale.partition.walk import votes_of
from gnrfm_scale.solver.held import Held
from gnrfm_scale.solver.prepare import Preparation
from gnrfm_scale.spectral.rows import unit_rows


def main() -> None:
    rows = unit_rows(np.random.default_rng(0).standard_normal((40, 8), np.float32))
    leaves, clusters = np.arange(40, dtype=np.int32) % 2, np.arange(2)
    landmarks = Landmarks(rows, np.ones(40), 0, signed=False)
    _ = landmarks.graph
    solved = Held(rows[:2].T, 1.0, np.ones(1)).run(Preparation(rows.dtype, True), rows)[0]
    links = Links(*Index.over(rows, signed=False).search(rows, 2))
    votes = votes_of(landmarks, leaves, clusters)
    found = Ballot(*votes, clusters, clusters, 2, np.array([[0, 1, 1, 2]])).assign(links)
    spreads = spreads_of(rows, leaves, rows[:2], False, solved.errors)
    Candidates.of(0, leaves, 2, spreads, found.confidence, marks_of(rows))
    Moments.of(rows, clusters[leaves], 2)


if __name__ == "__main__":
    main()
