"""The agent and the coordinator as processes that are started one by one."""
