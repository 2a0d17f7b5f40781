"""Tables, from delimited text and from workbooks."""

TABLES = (".csv", ".tsv", ".txt", ".xlsx")
