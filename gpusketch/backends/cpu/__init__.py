"""Numba kernels on all cores. What NumPy already does at full speed is left to it."""

import numba

from gpusketch.backends import threads
from gpusketch.backends.cpu import (
    adjoint,
    cells,
    combining,
    compacting,
    dense_groups,
    distinct,
    fingerprints,
    gather,
    graph,
    group_queries,
    groups,
    hashing,
    heaviest,
    inputs,
    log_buckets,
    morris,
    murmur,
    narrow,
    nisan,
    order,
    powers,
    priorities,
    projections,
    random_matrix,
    records,
    registers,
    sampling,
    scatter,
    sparse_rows,
    squares,
    string_layouts,
    strings,
    thinning,
    variates,
)
from gpusketch.backends.interface import CPU_CHUNK, CPU_DIRECT_CHUNK
from gpusketch.backends.numpy import NumpyBackend


class CpuBackend(NumpyBackend):
    name = "cpu"
    chunk, direct_chunk = CPU_CHUNK, CPU_DIRECT_CHUNK

    encode_floats = staticmethod(inputs.encode_floats)
    widen_integers = staticmethod(inputs.widen_integers)
    look_up = staticmethod(inputs.look_up)
    count_codes = staticmethod(inputs.count_codes)
    extend_keys = staticmethod(inputs.extend_keys)
    encode_weights = staticmethod(inputs.encode_weights)
    derive_keys = staticmethod(inputs.derive_keys)
    hash_strings = staticmethod(strings.hash_strings)
    hash_views = staticmethod(string_layouts.hash_views)
    hash_padded = staticmethod(string_layouts.hash_padded)
    polynomial_hash = staticmethod(hashing.polynomial_hash)
    scatter_add = staticmethod(scatter.scatter_add)
    gather = staticmethod(gather.gather)
    scatter_max = staticmethod(registers.scatter_max)
    peak = staticmethod(cells.peak)
    thin = staticmethod(combining.thin)
    combine = staticmethod(combining.combine)
    combine_heaviest = staticmethod(heaviest.combine_heaviest)
    nisan_blocks = staticmethod(nisan.nisan_blocks)
    add_signs = staticmethod(squares.add_signs)
    track_signs = staticmethod(squares.track_signs)
    track = staticmethod(squares.track)
    add_variates = staticmethod(variates.add_variates)
    scale_weights = staticmethod(variates.scale_weights)
    first_positions = staticmethod(combining.first_positions)
    screen_hashes = staticmethod(distinct.screen_hashes)
    raise_maxima = staticmethod(distinct.raise_maxima)
    add_fingerprints = staticmethod(fingerprints.add_fingerprints)
    digest = staticmethod(priorities.digest)
    digest_updates = staticmethod(priorities.digest_updates)
    screen_priorities = staticmethod(priorities.screen_priorities)
    advance = staticmethod(morris.advance)
    extremes = staticmethod(order.extremes)
    compress = staticmethod(order.compress)
    mark_valid = staticmethod(sampling.mark_valid)
    pick = staticmethod(sampling.pick)
    sort = staticmethod(order.sort)
    search = staticmethod(order.search)
    add_small_batches = staticmethod(compacting.add_small_batches)
    add_buckets = staticmethod(log_buckets.add_buckets)
    index_groups = staticmethod(groups.index_groups)
    find_groups = staticmethod(groups.find_groups)
    encode_items = staticmethod(groups.encode_items)
    collect = staticmethod(records.collect)
    compact_records = staticmethod(thinning.compact_records)
    keep_heaviest = staticmethod(thinning.keep_heaviest)
    rank_sums = staticmethod(group_queries.rank_sums)
    quantile_items = staticmethod(group_queries.quantile_items)
    dense_groups = staticmethod(dense_groups.dense_groups)
    murmur_numbers = staticmethod(murmur.murmur_numbers)
    murmur_strings = staticmethod(murmur.murmur_strings)
    monomials = staticmethod(powers.monomials)
    add_powers = staticmethod(powers.add_powers)
    add_edges = staticmethod(graph.add_edges)
    widen = staticmethod(narrow.widen)
    dense_tile = staticmethod(random_matrix.dense_tile)
    sparse_entries = staticmethod(random_matrix.sparse_entries)
    add_sparse_product = staticmethod(sparse_rows.add_sparse_product)
    project_dense = staticmethod(projections.project_dense)
    project_sparse = staticmethod(sparse_rows.project_sparse)
    sparse_adjoint = staticmethod(adjoint.sparse_adjoint)

    def describe(self) -> str:
        return f"Numba {numba.__version__}, {threads.available()} threads"
