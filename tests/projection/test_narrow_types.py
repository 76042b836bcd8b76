"""float16, bfloat16 and 8-bit integers are read as they lie, and give float32's answers."""

import ml_dtypes
import numpy as np
import pytest

import gpusketch as gs
from gpusketch.backends.interface import BFLOAT16_BITS
from tests.containers import BFloat16Tensor
from tests.emulator import emulated_cuda
from tests.helpers import run_python, traced
from tests.projection.test_transform import assert_product

NARROW = [np.float16, ml_dtypes.bfloat16, np.int8, np.uint8]
EVERY_PATTERN = np.arange(2**16, dtype=np.uint16)


def numbers(shape, dtype):
    random = np.random.default_rng(0)
    if np.dtype(dtype).kind in "iu":
        return random.integers(0, 256, shape).astype(dtype)
    return random.normal(0, 30, shape).astype(dtype)


@pytest.mark.parametrize("wide", ["f4", "f8"])
@pytest.mark.parametrize("dtype", NARROW)
def test_every_number_is_widened_exactly(device, dtype, wide):
    values = EVERY_PATTERN.view(dtype)
    stored = values.view(BFLOAT16_BITS) if dtype is ml_dtypes.bfloat16 else values
    found = device.download(device.widen(device.upload(stored), np.dtype(wide)))
    with np.errstate(invalid="ignore"):
        expected = values.astype(wide)
    is_number = ~np.isnan(expected)
    assert np.isnan(found[~is_number]).all()
    assert found[is_number].tobytes() == expected[is_number].tobytes()


@pytest.mark.slow
def test_float16_on_a_processor_with_no_instruction_for_it(tmp_path):
    code = """
        import numpy as np, gpusketch as gs
        from gpusketch.backends.devices import resolve
        values = np.arange(2**16, dtype=np.uint16).view(np.float16)
        wide = resolve("cpu").widen(values, np.dtype("f4"))
        rows = values[np.isfinite(values)].reshape(-1, 64)
        p = gs.SparseProjection(64, 8, device="cpu")
        print(np.array_equal(wide, values, equal_nan=True))
        print(np.array_equal(p.transform(rows), p.to("numpy").transform(rows)))
    """
    printed = run_python(code, NUMBA_CPU_NAME="generic", NUMBA_CACHE_DIR=str(tmp_path))
    assert printed.split() == ["True", "True"]


@pytest.mark.parametrize("count", [1, 37])
@pytest.mark.parametrize("dtype", NARROW)
def test_the_answer_is_that_of_the_same_numbers_in_float32(kind, device, dtype, count):
    X, projection = numbers((count, 70), dtype), kind(70, 21, device=device)
    found = projection.transform(X, dtype=np.float32)
    assert np.array_equal(found, projection.transform(X.astype(np.float32)))
    assert_product(found, X.astype(float), projection.matrix().T, "f4")
    Y = X[:, :21]
    assert_product(projection.adjoint(Y, dtype="f4"), Y.astype(float), projection.matrix(), "f4")


@pytest.mark.slow
@pytest.mark.parametrize("wide", ["f4", "f8"])
@pytest.mark.parametrize("dtype", NARROW)
def test_every_layout_gives_numpys_bits(dtype, wide):
    X, projection = numbers((301, 133), dtype), gs.SparseProjection(130, 21, 5, device="cpu")
    for rows in (X[:, 3:], np.asfortranarray(X)[1:, :130], X[:20, 1:131], X[::-2, :130]):
        expected = projection.to("numpy").transform(rows.astype(wide))
        assert np.array_equal(projection.transform(rows, dtype=wide), expected)


def test_result_types(device):
    projection = gs.SparseProjection(70, 21, device=device)
    found = [projection.transform(numbers((2, 70), dtype)).dtype for dtype in NARROW]
    assert found == ["f4", "f4", "f8", "f8"]


def test_16_bit_integers_are_not_taken_for_the_bits_of_floats(kind, device):
    X, projection = np.arange(16000, 16070)[None], kind(70, 21, device=device)
    for dtype in ("u2", "i2"):
        found = projection.transform(device.upload(X.astype(dtype)), dtype="f4")
        assert_product(device.download(found), X, projection.matrix().T, "f4")


def test_bfloat16_through_dlpack(kind):
    X, gpu = numbers((9, 70), ml_dtypes.bfloat16).astype(float), emulated_cuda()
    matrix = kind(70, 21).matrix().T
    assert_product(kind(70, 21).transform(BFloat16Tensor(X)), X, matrix, "f4")
    found = kind(70, 21, device=gpu).transform(BFloat16Tensor(X, gpu))
    assert gpu.driver.counts["uploads"] == 0
    assert_product(found.get(), X, matrix, "f4")


@pytest.mark.parametrize("dtype", NARROW[:2])
def test_nan_infinity_and_masks_are_located(kind, device, dtype):
    X = numbers((37, 70), dtype)
    masked = np.ma.array(X.copy(), mask=np.arange(X.size) == 75)
    with pytest.raises(ValueError, match="missing value at row 1, column 5"):
        kind(70, 21, device=device).transform(masked)
    for bad, name in ((np.nan, "NaN"), (-np.inf, "infinity")):
        X[20, 33] = bad
        with pytest.raises(ValueError, match=f"{name}.* at row 20, column 33"):
            kind(70, 21, device=device).transform(X)


@pytest.mark.parametrize("dtype", NARROW)
def test_the_sparse_projection_makes_no_wider_copy(dtype):
    X, projection = numbers((500, 4000), dtype), gs.SparseProjection(4000, 8, 1, device="cpu")
    projection.transform(X, dtype="f4")  # compiles
    assert traced(lambda: projection.transform(X, dtype="f4"))[1] < 0.5  # a copy has 7.6 MiB


@pytest.mark.parametrize(("count", "kernel"), [(2, "rows"), (9, "tiles")])
def test_a_gpu_is_sent_the_narrow_bytes_and_reads_them(count, kernel):
    gpu, X = emulated_cuda(), numbers((count, 70), np.float16)
    gs.SparseProjection(70, 21, device=gpu).transform(X)
    counts = gpu.driver.counts
    assert (counts["uploaded_bytes"], counts["widen_narrow"]) == (X.nbytes, 0)
    assert counts[f"project_narrow_{kernel}_f32"] == 1
