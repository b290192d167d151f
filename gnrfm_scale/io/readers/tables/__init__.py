"""Readers of typed tables, and the roles of their columns."""
