"""Takes columns to the kernels as checked chunks: of keys, of weighted updates, or of values."""
