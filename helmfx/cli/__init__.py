"""The `helmfx` command: arguments, progress and exit codes."""

from typing import TYPE_CHECKING

from helmfx._interface import load_on_first_use

if TYPE_CHECKING:
    from helmfx.cli.commands import main
else:
    __getattr__, __dir__ = load_on_first_use(__name__)
