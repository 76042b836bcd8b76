"""Reads keys, values and weights from any container, a bounded chunk at a time.

`dispatch` wraps a container as a `Column`. A column gives its rows in one of the `layouts`, with
their logical type. `policy` says what each type means, and `keys` and `numbers` apply it.
"""
