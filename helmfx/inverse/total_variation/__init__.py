"""Gauss–Newton on the pixels, with a penalty on their total variation."""
