"""Agents of one shape that step at once."""
