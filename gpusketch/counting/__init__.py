"""Sketches that estimate how many things there were."""
