"""The clusters, and coarser cuts of the hierarchy that put them into groups."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from gnrfm_scale.affinity.neighbours import similarity_for, strongest
from gnrfm_scale.engine.threads import single_threaded_blas
from gnrfm_scale.explain.exemplars import cluster_centres
from gnrfm_scale.partition.groups import members
from gnrfm_scale.partition.linkage import cut
from gnrfm_scale.report.findings import Findings
from gnrfm_scale.spectral.rows import unit_rows

# A group has about this many parts on the next finer level.
_PARTS_PER_GROUP = 4
_FEWEST_GROUPS = 3
_MOST_NEIGHBOURS = 5


@dataclass(frozen=True)
class Level:
    #: The ids on this level. Those of a coarse cut are the labels that `relabel` gives.
    ids: list[int]
    #: By the id of each cluster, the id here that holds it.
    groups: np.ndarray

    @property
    def shares(self) -> csr_array:
        """Ids here × the clusters' ids, with a 1 where one holds the other."""
        return csr_array(members(self.groups).T, dtype=np.int64)


def levels_of(findings: Findings) -> list[Level]:
    """The clusters first, and then ever fewer groups."""
    n_ids = len(findings.sizes)
    levels = [Level(findings.ids, np.arange(n_ids))]
    hierarchy = findings.hierarchy
    count = len(findings.ids)
    while hierarchy and (count := -(-count // _PARTS_PER_GROUP)) >= _FEWEST_GROUPS:
        groups = np.zeros(n_ids, np.int64)
        groups[hierarchy.clusters] = cut(hierarchy.linkage, count)
        levels.append(Level(list(range(count)), groups))
    return levels


def neighbours_on(level: Level, findings: Findings) -> dict[int, list[int]]:
    """For each id that has samples, the others whose centres are nearest, by cosine."""
    hierarchy = findings.hierarchy
    if not (hierarchy and findings.fit and findings.fit.summary):
        return {}
    groups = level.groups[hierarchy.clusters]
    sizes = findings.fit.leaf_sizes
    ids = np.flatnonzero(np.bincount(groups, sizes))
    centres = cluster_centres(hierarchy.centres, sizes, groups, hierarchy.signed)[1]
    rows = unit_rows(centres[ids])
    with single_threaded_blas():
        near = strongest(similarity_for(hierarchy.signed), rows, rows, _MOST_NEIGHBOURS, own=True)[
            0
        ]
    return dict(zip(ids.tolist(), ids[near].tolist(), strict=True))
