"""Faults injected into links and processes."""
