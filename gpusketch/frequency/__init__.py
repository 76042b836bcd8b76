"""Sketches that estimate how often a key occurred."""
