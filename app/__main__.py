"""Runs the command line for `python -m auxstage`."""

from auxstage.cli.main import main

main()
