"""The monotonicity method: the paper's test of each pixel, and then its program."""
