"""Open space, with antennas around the region that holds the scatterers."""
