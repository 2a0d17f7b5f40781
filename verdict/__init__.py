"""The examination that gives a run its status: the questions, the agents' answers and the criteria."""
