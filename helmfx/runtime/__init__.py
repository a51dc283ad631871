"""Load the FEniCSx stack, share the cores, and run steps on rank 0."""
