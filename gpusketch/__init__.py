"""Streaming sketches on the GPU, with the same results on a CPU.

A sketch is a small summary of a stream. It answers one kind of question, with an error bound:

- how many distinct keys there are: `HyperLogLog`
- how often a key occurred: `CountMin`, or for the most frequent keys, `TopK`
- medians and percentiles: `KLL`, or for the tails, `DDSketch`
- distinct keys, top keys or percentiles for each group: `GroupBy`

`SparseProjection` shortens the rows of a matrix. `Sketch` describes what all sketches share, and
the README helps to choose among the rest.

>>> import gpusketch as gs
>>> users = gs.HyperLogLog()
>>> users.update(["ann", "bo", "ann"])
>>> round(users.estimate())
2

The names in ``__all__`` are public, as are those of `gpusketch.datasketches`, `gpusketch.sklearn`,
`gpusketch.dask`, `gpusketch.torch`, `gpusketch.plot` and `gpusketch.typing`. All else is private.
"""

import lazy_loader

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
