"""Frames, links, TCP, the simulated network, faults and credentials."""
