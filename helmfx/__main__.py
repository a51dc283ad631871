"""`python -m helmfx`, which `-n` starts on each rank."""

from helmfx.cli import main

main()
