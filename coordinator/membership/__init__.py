"""Which hosts are there, and who is missing."""
