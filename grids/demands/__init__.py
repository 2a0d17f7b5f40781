"""Tables of demands, with a row for each stage."""
