"""Readers for the kinds of file that users bring: text, tables, networks and MATLAB."""
