"""Seeded faults under load, on real set-ups: `python -m tests.faults.campaign --help`."""
