"""The range of the estimated δ over the true one, for the matrices in tests/data/reference."""

import numpy as np
from forward import NAMES, REFERENCES

from helmfx.inverse import add_noise, estimate_noise

if __name__ == "__main__":
    for name in NAMES.split():
        exact = np.loadtxt(REFERENCES / f"{name}.csv", delimiter=",")
        deltas = np.linalg.norm(exact) * np.logspace(-6, -1, 6).repeat(20)
        ratios = [estimate_noise(add_noise(exact, d, seed)) / d for seed, d in enumerate(deltas)]
        print(f"{name:16}{min(ratios):.2f} to {max(ratios):.2f}")
