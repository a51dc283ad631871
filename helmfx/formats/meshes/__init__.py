"""Readers of meshes. But for `from_dolfinx`, they are serial and start no MPI."""
