"""The command line: flags, messages and exit codes."""

from fdjax.cli.commands import Experiment, main

__all__ = ["Experiment", "main"]
