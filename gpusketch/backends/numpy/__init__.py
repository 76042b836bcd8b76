"""Plain NumPy kernels: the definition that the other backends are tested against."""

from gpusketch.backends.numpy import (
    cells,
    counting,
    fingerprints,
    graph,
    groups,
    hashing,
    inputs,
    murmur,
    order,
    powers,
    precision,
    priorities,
    projections,
    random_matrix,
    records,
    registers,
    squares,
    strings,
    tables,
    variates,
)
from gpusketch.backends.numpy.memory import STEP, HostMemory


class NumpyBackend(HostMemory):
    name = "numpy"
    chunk = direct_chunk = STEP

    sequence = staticmethod(inputs.sequence)
    encode_floats = staticmethod(inputs.encode_floats)
    widen_integers = staticmethod(inputs.widen_integers)
    unpack_bits = staticmethod(inputs.unpack_bits)
    look_up = staticmethod(inputs.look_up)
    count_codes = staticmethod(inputs.count_codes)
    extend_keys = staticmethod(inputs.extend_keys)
    encode_weights = staticmethod(inputs.encode_weights)
    rescale = staticmethod(inputs.rescale)
    first_beyond = staticmethod(inputs.first_beyond)
    both_present = staticmethod(inputs.both_present)
    combine = staticmethod(inputs.combine)
    derive_keys = staticmethod(inputs.derive_keys)
    hash_strings = staticmethod(strings.hash_strings)
    hash_views = staticmethod(strings.hash_views)
    hash_padded = staticmethod(strings.hash_padded)
    polynomial_hash = staticmethod(hashing.polynomial_hash)
    nisan_blocks = staticmethod(hashing.nisan_blocks)
    buckets = staticmethod(hashing.buckets)
    scatter_add = staticmethod(tables.scatter_add)
    add_at = staticmethod(tables.add_at)
    read_at = staticmethod(tables.read_at)
    gather = staticmethod(tables.gather)
    screen = staticmethod(tables.screen)
    scatter_max = staticmethod(registers.scatter_max)
    add = staticmethod(cells.add)
    maximum = staticmethod(cells.maximum)
    peak = staticmethod(cells.peak)
    row_sums = staticmethod(cells.row_sums)
    row_dots = staticmethod(cells.row_dots)
    row_medians = staticmethod(cells.row_medians)
    row_norms = staticmethod(cells.row_norms)
    screen_hashes = staticmethod(counting.screen_hashes)
    raise_maxima = staticmethod(counting.raise_maxima)
    add_fingerprints = staticmethod(fingerprints.add_fingerprints)
    add_residues = staticmethod(fingerprints.add_residues)
    digest_updates = staticmethod(priorities.digest_updates)
    screen_priorities = staticmethod(priorities.screen_priorities)
    digest = staticmethod(counting.digest)
    advance = staticmethod(counting.advance)
    mean_counts = staticmethod(counting.mean_counts)
    first_positions = staticmethod(counting.first_positions)
    extremes = staticmethod(order.extremes)
    compress = staticmethod(order.compress)
    pick = staticmethod(order.pick)
    sort = staticmethod(order.sort)
    search = staticmethod(order.search)
    add_buckets = staticmethod(groups.add_buckets)
    index_groups = staticmethod(groups.index_groups)
    find_groups = staticmethod(groups.find_groups)
    encode_items = staticmethod(groups.encode_items)
    collect = staticmethod(records.collect)
    compact_records = staticmethod(records.compact_records)
    keep_heaviest = staticmethod(records.keep_heaviest)
    filled = staticmethod(groups.filled)
    record_groups = staticmethod(records.record_groups)
    group_sums = staticmethod(records.group_sums)
    murmur_numbers = staticmethod(murmur.murmur_numbers)
    murmur_strings = staticmethod(murmur.murmur_strings)
    monomials = staticmethod(powers.monomials)
    add_powers = staticmethod(powers.add_powers)
    add_edges = staticmethod(graph.add_edges)
    add_components = staticmethod(graph.add_components)
    decode_edges = staticmethod(graph.decode_edges)
    add_signs = staticmethod(squares.add_signs)
    track_signs = staticmethod(squares.track_signs)
    track = staticmethod(squares.track)
    add_variates = staticmethod(variates.add_variates)
    scale_weights = staticmethod(precision.scale_weights)
    precisions = staticmethod(precision.precisions)
    precision_terms = staticmethod(precision.precision_terms)
    dense_tile = staticmethod(random_matrix.dense_tile)
    sparse_entries = staticmethod(random_matrix.sparse_entries)
    widen = staticmethod(projections.widen)
    matmul = staticmethod(projections.matmul)
    add_sparse_product = staticmethod(projections.add_sparse_product)
    project_dense = staticmethod(projections.project_dense)
    project_sparse = staticmethod(projections.project_sparse)
    sparse_adjoint = staticmethod(projections.sparse_adjoint)


HOST = NumpyBackend()
"""The backend of every array in main memory."""
