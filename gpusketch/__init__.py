"""Streaming sketches on the GPU, with the same results on a CPU.

The names in ``__init__.pyi``, and those of `gpusketch.sklearn`, `gpusketch.dask`,
`gpusketch.datasketches`, `gpusketch.torch`, `gpusketch.plot` and `gpusketch.typing`, are the public
API. All else is private.
"""

import lazy_loader

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
