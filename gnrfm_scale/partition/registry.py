"""The partitions: by the name that an affinity gives, and by stored kind."""

from gnrfm_scale.partition.base import Partition
from gnrfm_scale.partition.kmeans import KMeansPartition
from gnrfm_scale.partition.landmark_tree import LandmarkTree
from gnrfm_scale.partition.tree import KMeansTree

PARTITIONS: dict[str, type[Partition]] = {"k-means": KMeansTree, "modularity": LandmarkTree}
#: Results of format 1 hold k-means with no hierarchy.
STORED: dict[str, type[Partition]] = {it.kind: it for it in PARTITIONS.values()} | {
    KMeansPartition.kind: KMeansPartition
}
