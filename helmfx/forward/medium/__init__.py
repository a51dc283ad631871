"""The medium that the waves travel in: the known background, and the unknowns that add to it."""
