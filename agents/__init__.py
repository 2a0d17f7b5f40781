"""What runs at an agent: its problem, its method, its rounds and its checkpoints."""
