"""How numbers are spelt in text: decimal marks, digit groups, exponents and imaginary parts."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from helmfx.formats.failures import ContentError
from helmfx.model import Floats

# Fortran leaves the letter out of an exponent with three digits.
_EXPONENT = r"(?:[edq][-+]?\d+|[-+]\d{3}(?![\d.,]*\*?[ij]))?"
_UNIT = r"(?:\*?(?:im|[ij]))"


def _number_pattern(mark: str, separator: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{separator} ']\d{{3}})+)"
    real = rf"(?:(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+){_EXPONENT}|nan|inf(?:inity)?)"
    both = rf"[-+]?{real}(?:[-+]{{1,2}}{real})?{_UNIT}"
    return re.compile(rf"[-+]?{real}|{both}|\({both}\)", re.IGNORECASE | re.ASCII)


_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_PLAIN = re.compile(r"[-+]?(\d*)\.?(\d*)(?:e([-+]?\d{1,4}))?")
_SIGNS = str.maketrans("−–‐‑\xa0\u202f\u2009’", "----   '", "\u200b") | {
    wide: wide - 0xFEE0 for wide in range(ord("！"), ord("～"))
}
_PAIR = re.compile(r"\( *([-+]?[\d.]+(?:[edED][-+]?\d+)?) *, *([-+]?[\d.]+(?:[edED][-+]?\d+)?) *\)")
_SPACED = re.compile(r"(?<=[\d.]) +([-+]) *(?=[\d.,]+(?:[eE][-+]?\d+)?(?:im|[ij])\b)")
_IMAGINARY = re.compile(r"[\d.,](?:im|[ij])\b")  # far quicker to search for
_PARTS = re.compile(r"(.*?[^e](?=[-+]))?(.*)j")


def plain_signs(text: str) -> str:
    """Text with ASCII signs and spaces, in which a complex number is one word."""
    text = _PAIR.sub(r"\1+\2j", text if text.isascii() else text.translate(_SIGNS))
    return _SPACED.sub(r"\1", text) if _IMAGINARY.search(text) else text


@lru_cache(maxsize=1024)  # the cells that number a long table's rows come again and again
def is_number(word: str) -> bool:
    # A chosen bound on the patterns' work, far above the 24 characters that a double needs.
    return len(word) < 200 and bool(
        _PATTERNS["."].fullmatch(word) or _PATTERNS[","].fullmatch(word)
    )


def decimal_mark(words: Sequence[tuple[int, str]]) -> str:
    """The one decimal mark that suits all the numbers, each given with its line."""
    with_comma = [(line, word) for line, word in words if "," in word]
    misfits = {
        mark: next(((n, word) for n, word in words if not pattern.fullmatch(word)), None)
        for mark, pattern in _PATTERNS.items()
    }
    if misfits["."] and misfits[","]:
        (line, word), (other_line, other) = misfits["."], misfits[","]
        raise ContentError(
            f"line {line} has a decimal comma in '{word}', but line {other_line} has a decimal "
            f"point in '{other}'; use one of them throughout"
        )
    if with_comma and not misfits["."] and not misfits[","]:
        line, word = with_comma[0]
        raise ContentError(
            f"line {line}: the comma in '{word}' may mark decimals or thousands; save the table "
            "with decimal points and no thousands separators"
        )
    return "," if misfits["."] else "."


def standard(word: str, mark: str) -> str:
    """A number as Python spells it."""
    word = word.lower().strip("()")
    if mark == "." and _PLAIN.fullmatch(word):
        return word
    word = re.sub(r"[ ',]" if mark == "." else r"[ '.]", "", word).replace(",", ".")
    word = word.replace("d", "e").replace("q", "e")
    word = re.sub(r"(?<=[\d.])(?=[-+]\d{3}(?![\d.]|\*?[ij]|e))", "e", word)
    word = word.replace("+-", "-").replace("++", "+").replace("-+", "-").replace("--", "+")
    return re.sub(rf"{_UNIT}$", "j", word)


def is_numbering(words: Sequence[str]) -> bool:
    """Whether these count up from 0 or 1, or are three or more that rise in equal steps."""
    values = np.array([complex(word) for word in words]).real
    steps = np.diff(values)
    if values[0] in (0, 1) and np.all(steps == 1):
        return len(values) > 1
    # The tolerance is chosen to pass the rounding of steps such as 0.1, and no measured values.
    is_rising = len(values) > 2 and bool(steps[0] > 0)
    return is_rising and np.allclose(steps, steps[0], rtol=1e-9, atol=0)


def are_whole(words: Sequence[str]) -> bool:
    return all(complex(word).real.is_integer() for word in words)


@dataclass(frozen=True)
class Precision:
    """How numbers were printed: their most significant `digits`, and their `finest` power of ten.

    Programs print a fixed number of decimals or of significant digits, and some drop trailing
    zeros. So the longest numbers tell how precise the short ones are. `finest` is None for
    integers, which are taken to be exact.
    """

    digits: int = 0
    finest: int | None = None

    @classmethod
    def of(cls, words: Iterable[str]) -> "Precision":
        """That of these `standard` numbers, real or complex."""
        digits, places, are_integers = [], [], True
        for word in set(words):
            both = word.endswith("j") and _PARTS.fullmatch(word)
            for part in filter(None, both.groups() if both else [word]):
                if found := _PLAIN.match(part):
                    are_integers &= "." not in part and "e" not in part
                    if count := len((found[1] + found[2]).lstrip("0")):
                        digits.append(count)
                        places.append(int(found[3] or 0) - len(found[2]))
        return cls() if are_integers or not digits else cls(max(digits), min(places))

    def errors(self, values: NDArray) -> Floats:
        """Half a unit in the last place of each value, and 0 for NaN."""
        if self.finest is None:
            return np.zeros(values.shape)
        if values.dtype.kind == "c":
            imaginary = self.errors(values.imag) * bool(values.imag.any())
            return np.where(np.isnan(values), 0, np.hypot(self.errors(values.real), imaginary))
        places = np.abs(values)
        with np.errstate(divide="ignore"):
            np.floor(np.log10(places, out=places), out=places)
        np.maximum(places - (self.digits - 1), self.finest, out=places)
        return np.nan_to_num(np.power(10.0, places, out=places), copy=False) / 2


def real_part(word: str) -> str:
    """That of a `standard` number, as it is spelt."""
    both = word.endswith("j") and _PARTS.fullmatch(word)
    return (both[1] or "0") if both else word
