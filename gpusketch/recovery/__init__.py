"""Sketches whose answers are exact, or else an error."""
