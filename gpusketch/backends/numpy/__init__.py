"""Plain NumPy kernels: the definition that the other backends are tested against."""

from gpusketch.backends.numpy import (
    cells,
    hashing,
    inputs,
    projections,
    random_matrix,
    registers,
    strings,
    tables,
)
from gpusketch.backends.numpy.memory import HostMemory


class NumpyBackend(HostMemory):
    name = "numpy"
    chunk = direct_chunk = 2**16  # every kernel makes temporaries, and these stay in cache

    sequence = staticmethod(inputs.sequence)
    encode_floats = staticmethod(inputs.encode_floats)
    widen_integers = staticmethod(inputs.widen_integers)
    look_up = staticmethod(inputs.look_up)
    encode_weights = staticmethod(inputs.encode_weights)
    hash_strings = staticmethod(strings.hash_strings)
    polynomial_hash = staticmethod(hashing.polynomial_hash)
    scatter_add = staticmethod(tables.scatter_add)
    gather = staticmethod(tables.gather)
    screen = staticmethod(tables.screen)
    scatter_max = staticmethod(registers.scatter_max)
    add = staticmethod(cells.add)
    maximum = staticmethod(cells.maximum)
    peak = staticmethod(cells.peak)
    row_sums = staticmethod(cells.row_sums)
    row_dots = staticmethod(cells.row_dots)
    dense_tile = staticmethod(random_matrix.dense_tile)
    sparse_entries = staticmethod(random_matrix.sparse_entries)
    matmul = staticmethod(projections.matmul)
    add_sparse_product = staticmethod(projections.add_sparse_product)
    project_dense = staticmethod(projections.project_dense)
    project_sparse = staticmethod(projections.project_sparse)
    sparse_adjoint = staticmethod(projections.sparse_adjoint)
