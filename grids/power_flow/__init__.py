"""Optimal power flow by area."""
