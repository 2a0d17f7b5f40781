"""The folders of a split run, and the files in them."""
