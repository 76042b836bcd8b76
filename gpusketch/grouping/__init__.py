"""A sketch for each group of rows."""
