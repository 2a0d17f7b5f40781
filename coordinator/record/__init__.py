"""What the coordinator tells of a run. Nothing here bears on the verdict."""
