"""Outlines: a curve and an index for each scatterer."""
