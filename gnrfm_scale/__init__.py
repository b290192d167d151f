"""Subspace clustering of data larger than memory."""
