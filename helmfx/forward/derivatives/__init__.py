"""The derivative of the data with respect to the medium."""
