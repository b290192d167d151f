"""Pictures of a result, and the HTML page that holds them. Needs the "report" extra.

Each plot function takes a fitted `GNRFMClustering` or the path of a result, draws on `ax`, and
returns it. Without `ax` it draws on a new figure, `ax.figure`, that pyplot does not know of.
"""

from gnrfm_scale.report.charts import (
    plot_cluster_sizes,
    plot_confidence,
    plot_eigenvalues,
    plot_outlier_scores,
    plot_rank,
    plot_residual,
    plot_timings,
)
from gnrfm_scale.report.clusters import plot_cluster_means, plot_label_map, plot_tree
from gnrfm_scale.report.structure import plot_affinity, plot_map, plot_tsne
from gnrfm_scale.report.writing import write_report

__all__ = [
    "plot_affinity",
    "plot_cluster_means",
    "plot_cluster_sizes",
    "plot_confidence",
    "plot_eigenvalues",
    "plot_label_map",
    "plot_map",
    "plot_outlier_scores",
    "plot_rank",
    "plot_residual",
    "plot_timings",
    "plot_tree",
    "plot_tsne",
    "write_report",
]
