"""Describes what a program can rely on in the `sfera` that is imported. `breaks.py` explains the form."""
