"""What is expected of a border's form: how far each of its motions may take it from a ball."""

import math
from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np

from helmfx.inverse.shapes.sphere import HIGHEST_DEGREE
from helmfx.model import Floats, Ints

_SIZES = np.geomspace(0.004, 2.0, 10)  # from a ball's to a spiral's
SQUARE = 0.4  # about the `wrinkles` of a square
_ROUGH_PRICE = 6.0  # a border with 2.5 times those is then a twelfth as likely
_ELLIPTIC = 0.2  # a `strain` that any border may have unseen

# A term of the order m is expected to be this over m times the radius, so that every order tilts
# the curve alike. Less biases curves towards disks, and more lets noise into the terms.
_TERM = 0.6
_ORDER_PRICE = 4.0  # beside its evidence; noise alone then pays for an order once in 100 times
_PLATE_SPREAD = 0.5  # of the radius; the corners then lie a sixth of its length from its centre
_ORDERS_AHEAD = 5  # a square has no term before the fourth


@dataclass(frozen=True)
class Smooth:
    """A free border: its `strain`, and harmonics of the size `wrinkles`/l², as on a polygon."""

    strain: float = 0.3
    wrinkles: float = 0.3

    @property
    def price(self) -> float:
        """Few borders are rougher than a square, so the data must clearly ask for that."""
        return _ROUGH_PRICE * max(math.log(self.wrinkles / SQUARE), 0) ** 2

    def shares(self, degrees: Ints) -> Floats:
        """The standard deviation of the motions with these degrees, over the radius."""
        return np.where(degrees == 1, self.strain, self.wrinkles / degrees.clip(1) ** 2)

    def neighbours(self) -> list[Self]:
        near = (
            _SIZES[np.argsort(np.abs(np.log(_SIZES / size)))[:3]] for size in vars(self).values()
        )
        return [type(self)(*sizes) for sizes in product(*near)]

    def widened(self) -> Self:
        """The prior with room for what the data may have missed, such as the corners of a box."""
        return type(self)(max(self.strain, _ELLIPTIC), max(self.wrinkles, SQUARE))


@dataclass(frozen=True)
class Orders:
    """A star-shaped border, whose radius has Fourier terms of the `orders` alone.

    Other terms are expected to have the size `wrinkles`/m².
    """

    orders: frozenset[int] = frozenset()
    wrinkles: float = 0.0

    @classmethod
    def up_to(cls, highest: int = HIGHEST_DEGREE[2]) -> Self:
        return cls(frozenset(range(2, highest + 1)))

    @property
    def price(self) -> float:
        return _ORDER_PRICE * len(self.orders)

    def shares(self, degrees: Ints) -> Floats:
        m = degrees.clip(1)
        return np.where(np.isin(m, list(self.orders)), _TERM / m, self.wrinkles / m**2)

    def neighbours(self) -> list[Self]:
        """These orders; those with one order more or less; and all orders up to a higher one."""
        highest = max(self.orders, default=1)
        within = range(2, min(highest + _ORDERS_AHEAD, HIGHEST_DEGREE[2]) + 1)
        toggled = [type(self)(self.orders ^ {order}) for order in within]
        return [self, *toggled, *(self.up_to(order) for order in within if order > highest)]

    def widened(self) -> Self:
        return type(self)(self.orders, SQUARE)


@dataclass(frozen=True)
class Corners:
    """A polygon: a regular one of `count` corners under a `strain`, and then off by `wrinkles`.

    So a rectangle costs no more than an ellipse, but for its turn.
    """

    count: int
    strain: float = 0.3
    wrinkles: float = 0.3

    @property
    def price(self) -> float:
        return 0.0

    def shares(self, degrees: Ints) -> Floats:
        return np.where(degrees == 1, self.strain, self.wrinkles)

    def neighbours(self) -> list[Self]:
        """Unlike a star's arms, a corner is felt at once, so its prior may change by any amount."""
        return [type(self)(self.count, *sizes) for sizes in product(_SIZES[5:8], _SIZES[:8])]

    def widened(self) -> Self:
        return type(self)(self.count, max(self.strain, _ELLIPTIC), max(self.wrinkles, SQUARE / 4))


@dataclass(frozen=True)
class Plate:
    """A bent plate of one thickness. Its middle line may have its corners anywhere nearby.

    From each of those, the two faces lie half the thickness times its one of the `mitres` away.
    """

    mitres: tuple[complex, ...]
    wrinkles: float = 0.0

    @property
    def count(self) -> int:
        return 2 * len(self.mitres)

    @property
    def price(self) -> float:
        return 0.0

    def shares(self, degrees: Ints) -> Floats:
        return np.full(len(degrees), _PLATE_SPREAD)

    def neighbours(self) -> list[Self]:
        return [self]

    def widened(self) -> Self:
        return self


type Roughness = Smooth | Orders | Corners | Plate
