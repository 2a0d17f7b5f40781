"""The agents' side of an examination, which reads their own problems."""
