"""One of the two things that a data file gives, for tests that look at only one."""

from helmfx.formats.matrices.reader import read_matrix_and_rounding


def read_matrix(path, name=None):
    return read_matrix_and_rounding(path, name)[0]


def rounding_error(path):
    return read_matrix_and_rounding(path)[1]
