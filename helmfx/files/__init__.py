"""Read and write cases, measurements and results."""
