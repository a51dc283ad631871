"""The wave solver for large regions in open space: spectral elements on equal squares or cubes."""
