"""Johnson-Lindenstrauss projections of feature matrices."""
