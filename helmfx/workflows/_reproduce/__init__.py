"""The experiments of the paper, and the tests of its claims."""
