"""Load the names that a package's `__init__` lists, each on first use.

So `import helmfx` starts no MPI, and `helmfx --help` needs no DOLFINx. The list is the imports
under `if TYPE_CHECKING`, which mypy, import-linter and editors read too.
"""

import ast
import importlib
import sys
from collections.abc import Callable
from typing import Any


def load_on_first_use(package: str) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """The functions `__getattr__` and `__dir__` for the package of that name."""
    module: Any = sys.modules[package]
    homes = {
        alias.name: statement.module
        for block in ast.parse(module.__loader__.get_source(package)).body
        if isinstance(block, ast.If)
        for statement in block.body
        if isinstance(statement, ast.ImportFrom) and statement.module
        for alias in statement.names
    }

    def attribute(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module '{package}' has no attribute '{name}'")
        if homes[name] == package:
            return importlib.import_module(f"{package}.{name}")
        return getattr(importlib.import_module(homes[name]), name)

    return attribute, lambda: sorted(getattr(module, "__all__", homes))
