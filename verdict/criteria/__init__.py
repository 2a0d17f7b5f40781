"""The coordinator's side of an examination, which knows no problem."""
