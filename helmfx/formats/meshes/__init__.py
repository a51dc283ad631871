"""Readers of meshes. They are serial, and start no MPI."""
