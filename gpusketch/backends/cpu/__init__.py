"""Numba kernels on all cores. What NumPy already does at full speed is left to it."""

import numba

from gpusketch.backends import threads
from gpusketch.backends.cpu import (
    cells,
    combining,
    distinct,
    gather,
    graph,
    hashing,
    inputs,
    morris,
    nisan,
    order,
    powers,
    projections,
    random_matrix,
    registers,
    scatter,
    sparse_rows,
    squares,
    strings,
    variates,
)
from gpusketch.backends.numpy import NumpyBackend


class CpuBackend(NumpyBackend):
    name = "cpu"
    chunk = 2**20
    direct_chunk = 2**26  # a fraction of a second, so that Ctrl-C is prompt

    encode_floats = staticmethod(inputs.encode_floats)
    encode_weights = staticmethod(inputs.encode_weights)
    derive_keys = staticmethod(inputs.derive_keys)
    hash_strings = staticmethod(strings.hash_strings)
    polynomial_hash = staticmethod(hashing.polynomial_hash)
    scatter_add = staticmethod(scatter.scatter_add)
    gather = staticmethod(gather.gather)
    scatter_max = staticmethod(registers.scatter_max)
    peak = staticmethod(cells.peak)
    thin = staticmethod(combining.thin)
    combine = staticmethod(combining.combine)
    nisan_blocks = staticmethod(nisan.nisan_blocks)
    add_signs = staticmethod(squares.add_signs)
    track = staticmethod(squares.track)
    add_variates = staticmethod(variates.add_variates)
    scale_weights = staticmethod(variates.scale_weights)
    first_positions = staticmethod(combining.first_positions)
    screen_hashes = staticmethod(distinct.screen_hashes)
    raise_maxima = staticmethod(distinct.raise_maxima)
    advance = staticmethod(morris.advance)
    extremes = staticmethod(order.extremes)
    pick = staticmethod(order.pick)
    sort = staticmethod(order.sort)
    search = staticmethod(order.search)
    monomials = staticmethod(powers.monomials)
    add_powers = staticmethod(powers.add_powers)
    add_edges = staticmethod(graph.add_edges)
    dense_tile = staticmethod(random_matrix.dense_tile)
    sparse_entries = staticmethod(random_matrix.sparse_entries)
    add_sparse_product = staticmethod(sparse_rows.add_sparse_product)
    project_dense = staticmethod(projections.project_dense)
    project_sparse = staticmethod(sparse_rows.project_sparse)
    sparse_adjoint = staticmethod(projections.sparse_adjoint)

    def describe(self) -> str:
        return f"Numba {numba.__version__}, {threads.available()} threads"
