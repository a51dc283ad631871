"""Readers of the matrices in data files."""
