"""Readers of n-dimensional arrays, dense or sparse, and of the containers that hold them."""
