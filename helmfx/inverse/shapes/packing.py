"""Borders as plain arrays, for the journal."""

from collections.abc import Sequence

import numpy as np

from helmfx.inverse.journal import Entry
from helmfx.inverse.shapes.border import Border
from helmfx.inverse.shapes.roughness import Corners, Orders, Plate, Roughness, Smooth

_IF_ANY = ("density_strength", "obstacle")


def packed(borders: Sequence[Border]) -> Entry:
    entry: dict[str, object] = {"borders": len(borders)}
    for number, border in enumerate(borders):
        rough = border.roughness
        own = vars(rough) | ({"orders": sorted(rough.orders)} if isinstance(rough, Orders) else {})
        own |= {
            name: getattr(border, name) for name in ("dimension", "shape", "strength", "is_hole")
        }
        own |= {
            name: getattr(border, name) for name in _IF_ANY if getattr(border, name) is not None
        }
        entry |= {f"{name}-{number}": value for name, value in own.items()}
    return entry


def unpacked(entry: Entry) -> list[Border]:
    def border(number: int) -> Border:
        own = {k.split("-")[0]: v.tolist() for k, v in entry.items() if k.endswith(f"-{number}")}
        if "orders" in own:
            roughness: Roughness = Orders(frozenset(own["orders"]), own["wrinkles"])
        elif "mitres" in own:
            roughness = Plate(tuple(own["mitres"]))
        elif "count" in own:
            roughness = Corners(own["count"], own["strain"], own["wrinkles"])
        else:
            roughness = Smooth(own["strain"], own["wrinkles"])
        usual = (own["dimension"], np.array(own["shape"]), own["strength"], roughness)
        return Border(*usual, bool(own["is_hole"]), *map(own.get, _IF_ANY))

    return list(map(border, range(int(entry["borders"]))))
