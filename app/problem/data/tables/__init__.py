"""From the text of a table to its numbers, and to what its columns mean."""
