"""The cases that ship with helmfx."""

import re
from pathlib import Path

import tomli_w

from helmfx.model import InputError, suggestion

EXAMPLES_FOLDER = Path(__file__).resolve().parents[1] / "examples"


def examples() -> dict[str, Path]:
    return {path.stem: path for path in sorted(EXAMPLES_FOLDER.glob("*.toml"))}


def example_text(name: str) -> str:
    """A shipped case to start from. It works from any folder, since its mesh's path is in full."""
    if name not in examples():
        raise InputError(f"there is no example '{name}'; {suggestion(name, examples())}")
    return re.sub(
        r'(?m)^mesh = "(.*)"',
        lambda found: tomli_w.dumps({"mesh": str(EXAMPLES_FOLDER / found[1])}).strip(),
        examples()[name].read_text(encoding="utf-8"),
    )


def example_titles() -> dict[str, str]:
    """Each example's first line, which says what it shows."""
    return {name: example_text(name).splitlines()[0].lstrip("# ") for name in examples()}
