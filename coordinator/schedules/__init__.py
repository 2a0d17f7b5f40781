"""Which links exist in each round, and what follows from that for each group."""
