"""The ways to run an experiment. All drive the same hosts and the same coordinator."""
