"""The plain table: what its columns mean, by their names and by their content."""
