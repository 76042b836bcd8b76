"""Sketches of the order of a stream of numbers."""
