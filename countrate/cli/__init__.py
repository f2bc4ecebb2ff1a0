"""The command ``countrate FORMULA DATA``."""

from countrate.cli.command import main

__all__ = ["main"]
