"""The partitions by stored kind."""

from gnrfm_scale.partition.base import Partition
from gnrfm_scale.partition.kmeans import KMeansPartition

PARTITIONS: dict[str, type[Partition]] = {it.kind: it for it in (KMeansPartition,)}
#: The one that a fit uses.
DEFAULT_PARTITION: type[Partition] = KMeansPartition
