"""Benchmarks against peers, and long statistical runs. See docs/benchmarks.md."""
