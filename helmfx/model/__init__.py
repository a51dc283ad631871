"""Frozen values: shapes, patterns, cases, measurements and results; and the error types."""
