"""MATLAB's source and its saved files."""
