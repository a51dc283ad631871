"""The method "waveform": full-waveform inversion for regions of many wavelengths."""
