"""The wave solvers, which compute the data and the fields of a medium at one wavenumber."""
