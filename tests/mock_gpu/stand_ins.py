"""CuPy's own kernels, Thrust and cuBLAS, in NumPy."""

import re
import struct
import types

import numpy as np

from tests.emulator.arrays import converted
from tests.mock_gpu.calls import lock, require
from tests.mock_gpu.memory import view
from tests.mock_gpu.streams import stream

_INTEGERS = {"char": 1, "short": 2, "int": 4, "long long": 8}
_TYPES = {
    **{name: f"i{size}" for name, size in _INTEGERS.items()},
    **{f"unsigned {name}": f"u{size}" for name, size in _INTEGERS.items()},
    **{"signed char": "i1", "bool": "?", "float16": "f2", "float": "f4", "double": "f8"},
}
_KERNELS = {
    "cupy_copy": lambda x, out: np.copyto(out, converted(np.asarray(x), out.dtype)),
    "cupy_fill": lambda x, out: out.fill(x),
    "cupy_flatiter_getitem_slice": lambda x, start, step, out: np.copyto(
        out, x.flat[start + step * np.arange(out.size)]
    ),
    "_tensordot_core_mul_sum": lambda x, y, out, *_: out.fill(np.vdot(x, y)),
}


def kernel(name, source, read):
    """The work of one launch. The signature in CuPy's source says how the arguments are packed."""
    signature, arguments = re.search(rf"(?s)void {name}\((.*?)\) *{{", source)[1], []
    for place, parameter in enumerate(re.split(r", (?![^<]*>)", signature.replace("const ", ""))):
        if array := re.match(r"CArray<([\w ]+), (\d+)", parameter):
            rank = int(array[2])
            pointer, _, *rest = struct.unpack(f"{2 + 2 * rank}q", read(place, 16 + 16 * rank))
            arguments.append(view(pointer, rest[:rank], _TYPES[array[1]], tuple(rest[rank:])))
        elif not parameter.startswith("CIndexer"):
            dtype = np.dtype(_TYPES[parameter.rpartition(" ")[0]])
            arguments.append(np.frombuffer(read(place, dtype.itemsize), dtype)[0])
    function = _KERNELS.get(name.partition("__")[0])
    require(function, f"the mock has no stand-in for {name}({signature})")
    return np.errstate(all="ignore")(lambda: function(*arguments))


def _queue(work):
    import cupy

    with lock:
        stream(cupy.cuda.get_current_stream().ptr).work.append(np.errstate(all="ignore")(work))


def sort(dtype, pointer, keys, shape, descending=False):
    _queue(view(pointer, shape, dtype).sort)


def _gemm(handle, turn_a, turn_b, m, n, k, one, a, _a, lda, b, _b, ldb, zero, c, kind, ldc, *_):
    dtype = np.dtype({0: "f4", 1: "f8"}[kind])

    def matrix(pointer, shape, leading, is_turned):
        require(leading >= shape[is_turned], "cuBLAS refuses this leading dimension")
        strides = dtype.itemsize, dtype.itemsize * leading
        return view(pointer, shape, dtype, strides[::-1] if is_turned else strides)

    left, right = matrix(a, (m, k), lda, turn_a), matrix(b, (k, n), ldb, turn_b)
    out = matrix(c, (m, n), ldc, 0)
    _queue(lambda: np.matmul(right.T, left.T, out=out.T))


cublas = types.ModuleType("cublas")
vars(cublas).update(
    create=lambda: 1,
    destroy=lambda handle: None,
    gemmEx=_gemm,
    CUBLAS_GEMM_DEFAULT=-1,
    CUBLAS_GEMM_DEFAULT_TENSOR_OP=99,
    CUBLAS_COMPUTE_32F=68,
    CUBLAS_COMPUTE_32F_PEDANTIC=69,
    CUBLAS_COMPUTE_64F=70,
    CUBLAS_COMPUTE_64F_PEDANTIC=71,
    CUBLAS_COMPUTE_32F_FAST_TF32=77,
)
