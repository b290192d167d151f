"""The normalized cut: eigenvectors of an affinity, and k-means on them."""
