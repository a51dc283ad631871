"""In how many pixels the monotonicity bound is below the prior's contrast, as a Markdown table.

Usage: python scripts/accuracy/bounds.py
"""

import warnings

import numpy as np

import helmfx

_TRUE_INDEX = {"prior.index_min": 2, "prior.index_max": 2, "forward.tolerance": 1e-5}
_CASES = [("single-disk", level, {}) for level in (1e-8, 1e-4, 0.01)]
_CASES += [("two-disks", 0.01, {}), ("c-shape", 0.01, _TRUE_INDEX)]

if __name__ == "__main__":
    warnings.simplefilter("ignore", helmfx.HelmfxWarning)
    print("| Example | Noise | d | Pixels limited | Overlap | Overlap of the bounds alone |")
    print("|---" * 6 + "|")
    for name, level, keys in _CASES:
        result = helmfx.run(helmfx.load_case(name, keys | {"noise.level": level}))
        case, volumes = result.case, result.pixels.volumes()
        passed = result.beta >= case.prior.index_min - case.domain.index
        centroids = result.pixels.centroids()
        true = np.any([each.shape.contains(centroids) for each in case.scatterers], axis=0)
        alone = 2 * volumes[passed & true].sum() / (volumes @ passed + volumes @ true)
        print(
            f"| `{name}` | {100 * level:g} % | {result.summary['negative_eigenvalues']} "
            f"| {np.sum(~passed)}/{len(passed)} | {result.summary['overlap']:.2f} | {alone:.2f} |"
        )
