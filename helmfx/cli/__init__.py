"""The `helmfx` command: arguments, progress and exit codes."""

from helmfx.cli._main import main

__all__ = ["main"]
