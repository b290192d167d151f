"""Internal. What each cluster is, from sums over the leaves of the hierarchy."""
