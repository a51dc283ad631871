"""The absorbing and layered cases whose exact data is in tests/data/reference."""

from dataclasses import replace

from support.cases import case_of
from support.open_space import open_case

import helmfx
from helmfx import Disk, Fourier, Receivers, Scatterer, Sources

ABSORBING = case_of((Disk(center=(0.3, 0.2), radius=0.2), 3, 1), k=2.5, patterns=Fourier(modes=16))
LAYER = Scatterer(Disk(center=(0, 0.1), radius=0.5), 2)
LAYERED = replace(
    ABSORBING, background=[LAYER], scatterers=[Scatterer(Disk(center=(0.15, 0.2), radius=0.12), 4)]
)
OPEN_ABSORBING = replace(
    open_case(
        (Disk(center=(0.35, 0.3), radius=0.3), 2, 1),
        (Disk(center=(-0.4, -0.3), radius=0.25), 0.5),
        k=(3, 6, 9),
        sources=Sources(count=16, radius=2),
        receivers=Receivers(count=32, radius=2.2),
    ),
    domain=helmfx.Domain(Disk(radius=1), exterior="open", absorption=0.1),
)
