"""The commands that run many cases."""

from collections.abc import Callable

COMMANDS: tuple[Callable[..., None], ...] = ()
