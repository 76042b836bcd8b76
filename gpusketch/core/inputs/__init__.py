"""Reads keys and weights from any container, a bounded chunk at a time."""
