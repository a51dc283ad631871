"""Time traces: their files, and the spectra that are taken from them."""
