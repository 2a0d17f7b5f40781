"""`python -m peeropt`."""

from peeropt.cli import main

main()
