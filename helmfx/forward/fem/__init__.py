"""Finite elements with DOLFINx and PETSc: meshes, spaces, matrices and their factors."""
