"""The ``rcrnorm`` command."""

from rcrnorm_pymc.cli.arguments import main

__all__ = ["main"]
