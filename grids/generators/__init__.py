"""Generator tables. `rows` finds one in its file, its `header` says which column is which, and `read` does the rest."""
