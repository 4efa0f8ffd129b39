"""The files that hold a table, each read to the same `Table`."""
