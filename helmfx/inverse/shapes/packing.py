"""Borders as plain arrays, for the journal."""

from collections.abc import Sequence

import numpy as np

from helmfx.inverse.journal import Entry
from helmfx.inverse.shapes.border import Border
from helmfx.inverse.shapes.roughness import Orders, Smooth


def packed(borders: Sequence[Border]) -> Entry:
    entry: dict[str, object] = {"borders": len(borders)}
    for number, border in enumerate(borders):
        rough = border.roughness
        own = vars(rough) | ({"orders": sorted(rough.orders)} if isinstance(rough, Orders) else {})
        own |= {
            name: getattr(border, name) for name in ("dimension", "shape", "strength", "is_hole")
        }
        entry |= {f"{name}-{number}": value for name, value in own.items()}
    return entry


def unpacked(entry: Entry) -> list[Border]:
    def border(number: int) -> Border:
        own = {k.split("-")[0]: v.tolist() for k, v in entry.items() if k.endswith(f"-{number}")}
        roughness = (
            Orders(frozenset(own["orders"]), own["wrinkles"])
            if "orders" in own
            else Smooth(own["strain"], own["wrinkles"])
        )
        shape = np.array(own["shape"])
        return Border(own["dimension"], shape, own["strength"], roughness, bool(own["is_hole"]))

    return list(map(border, range(int(entry["borders"]))))
