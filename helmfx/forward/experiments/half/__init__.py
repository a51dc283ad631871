"""The half space: an array on the surface of a medium with flat layers."""
