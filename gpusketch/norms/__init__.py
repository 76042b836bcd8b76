"""Sketches of the norms of a stream, and sampling by them."""
