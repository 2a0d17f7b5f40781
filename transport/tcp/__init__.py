"""The real world: asyncio, sockets, and a process around a node."""
