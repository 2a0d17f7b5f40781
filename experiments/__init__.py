"""Experiment files, launchers, the central check, run records and reports."""
