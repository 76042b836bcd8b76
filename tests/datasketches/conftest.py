import datasketches
import numpy as np


def fed(sketch, keys):
    """One of DataSketches', which takes a key a call."""
    for key in keys.tolist() if isinstance(keys, np.ndarray) else keys:
        sketch.update(key)
    return sketch


def built(sketch, *batch):
    sketch.update(*batch)
    return sketch


def their_theta(keys, lg_k=12, **options):
    sketch = fed(datasketches.update_theta_sketch(lg_k, **options), keys)
    sketch.trim()
    return sketch.compact()


def their_hll(keys, lg_k=12, kind=datasketches.HLL_8):
    return fed(datasketches.hll_sketch(lg_k, kind), keys)
