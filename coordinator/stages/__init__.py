"""The course of a run from stage to stage, and what is kept of it."""
