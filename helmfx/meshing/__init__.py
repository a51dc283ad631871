"""Shapes or mesh files in, distributed curved meshes out."""
