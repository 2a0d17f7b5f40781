"""Runs on separate machines: the folders that `split` makes, the services that use them, and Compose projects."""
