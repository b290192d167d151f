"""The partitions by stored kind."""

from gnrfm_scale.partition.base import Partition
from gnrfm_scale.partition.kmeans import KMeansPartition
from gnrfm_scale.partition.modularity import ModularityPartition

PARTITIONS: dict[str, type[Partition]] = {
    it.kind: it for it in (KMeansPartition, ModularityPartition)
}
