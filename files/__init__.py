"""Readers for the kinds of file that users bring: JSON and TOML, tables, networks, MATLAB, MPS and LP."""
