"""Internal. The normalized cut: eigenvectors of an affinity, and what their values say."""
