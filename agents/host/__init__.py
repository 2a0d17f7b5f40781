"""A process of agents: its groups, their reports and their checkpoints."""
