"""Reconstruct with eispy2d, in an environment that has it and not helmfx.

Usage: python eispy2d_run.py IN.npz OUT.npz

IN holds the `fields` for exp(−iωt), the `wavenumbers`, the `radius` of the region, that of the
`antennas`, the `cells` along a side, and the `method` with its `setting` and `steps`. eispy2d uses
exp(+iωt), and knows neither line sources nor missing entries, so two subclasses add those.
"""

import sys

import eispy2d as peer
import numpy as np
from eispy2d.core.configuration import get_angles, get_coordinates_ddomain
from scipy.special import hankel2


class LineSources(peer.MoM_CG_FFT):
    def incident_field(self, resolution, configuration):
        x, y = get_coordinates_ddomain(configuration=configuration, resolution=resolution)
        sources = configuration.Ro * np.exp(1j * get_angles(configuration.NS))
        return -0.25j * hankel2(0, configuration.kb * np.abs((x + 1j * y).reshape(-1, 1) - sources))


class Masked(peer.Tikhonov):
    """The weight is a share of the mean squared column, and the contrast is real."""

    def __init__(self, share: float, measured: np.ndarray) -> None:
        super().__init__(share)
        self.share, self.rows = share, measured.ravel()

    def solve(self, K, y):
        self.alpha = self.share * np.linalg.norm(K[self.rows]) ** 2 / K.shape[1]
        return super().solve(K[self.rows], y[self.rows]).real + 0j


given = np.load(sys.argv[1])
size, contrast = (int(given["cells"]),) * 2, None
for wavenumber, fields in zip(given["wavenumbers"], given["fields"], strict=True):
    rig = peer.Configuration(
        name="rig",
        number_measurements=fields.shape[0],
        number_sources=fields.shape[1],
        observation_radius=float(given["antennas"]),
        wavelength=float(2 * np.pi / wavenumber),
        image_size=[2 * float(given["radius"])] * 2,
        wavelength_unit=False,
        perfect_dielectric=True,
    )
    data = peer.InputData("data", rig, size, np.nan_to_num(fields).conj(), indicators=[])
    stop = peer.StopCriteria(max_iterations=int(given["steps"]))
    if given["method"] == "SOM":
        method = peer.SubspaceBasedOptimizationMethod(stop, int(given["setting"]))
    else:
        weight = Masked(float(given["setting"]), ~np.isnan(fields))
        method = peer.DistortedBornIterativeMethod(LineSources(parallelization=False), weight, stop)
    found = method.solve(data, peer.Richmond(rig, size), print_info=False, initial_guess=contrast)
    contrast = np.real(found.rel_permittivity) - 1
x, y = get_coordinates_ddomain(configuration=rig, resolution=size)
np.savez(sys.argv[2], contrast=contrast.ravel(), centres=np.c_[x.ravel(), y.ravel()])
