"""Scatterers as borders with an index each.

`method.py` fits borders of any form, in 2D and 3D, on the operator's fixed mesh. `outlines.py`
fits star-shaped ones on a mesh that follows them, which is exact to far lower noise. Both use the
same posterior, descent and search.
"""
