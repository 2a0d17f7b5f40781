"""Faults that change a message's numbers or an agent's pace."""
