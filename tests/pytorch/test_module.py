"""`gpusketch.torch.Projection` against PyTorch's own product with the matrix."""

import copy
import doctest
import io
import pickle

import numpy as np
import pytest
import safetensors.torch
import torch

import gpusketch as gs
import gpusketch.torch
from gpusketch.torch import Projection
from tests.helpers import run_python
from tests.test_help import faults_in_help, public_objects

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:Sparse .* tensor support")]


def normal(*shape, dtype=torch.float64):
    return torch.randn(*shape, generator=torch.Generator().manual_seed(0)).to(dtype)


def layer_and_matrix(kind=gs.SparseProjection, d=30, k=11, **options):
    projection = kind(d, k, seed=2**64 - 1)
    return Projection(projection, **options), torch.from_numpy(projection.matrix().T)


def assert_close(found, expected):
    slack = 1e-12 if found.dtype == torch.float64 else 1e-4
    torch.testing.assert_close(found.double(), expected.double(), atol=slack, rtol=slack)


def test_the_example():
    runner = doctest.DocTestRunner()
    for test in doctest.DocTestFinder().find(Projection, globs={}):
        runner.run(test)
    assert (runner.tries, runner.failures) == (5, 0)


@pytest.mark.parametrize(
    "dtype",
    [
        torch.float64,
        torch.float32,
        torch.float16,
        torch.bfloat16,
        torch.int8,
        torch.int64,
        torch.bool,
    ],
)
def test_types_and_layouts(kind, dtype):
    layer, matrix = layer_and_matrix(kind)
    x = (3 * normal(4, 5, 30)).to(dtype)
    for rows in (x, x[0, 0], x.transpose(0, 1), x[:, :0], x[:1].expand(3, 5, 30), x[0].T.clone().T):
        y = layer(rows)
        assert y.dtype == (torch.float64 if dtype == torch.float64 else torch.float32)
        assert_close(y, rows.double() @ matrix)
    assert_close(layer.adjoint(x[..., :11]), x[..., :11].double() @ matrix.T)


def test_neither_the_input_nor_the_result_is_copied(monkeypatch):
    projection, seen = gs.SparseProjection(30, 11, device="numpy"), []
    monkeypatch.setattr(
        type(projection._backend), "project_dense", staticmethod(lambda *a: seen.extend(a[1::2]))
    )
    x = normal(4, 30, dtype=torch.bfloat16)
    y = Projection(projection)(x)
    assert [array.ctypes.data for array in seen] == [x.data_ptr(), y.data_ptr()]


def test_a_negation_that_pytorch_holds_back():
    layer, matrix = layer_and_matrix()
    x = torch.complex(normal(30), normal(30)).conj().imag
    assert x.is_neg()
    assert_close(layer(x), x @ matrix)
    assert_close(torch.from_numpy(layer.projection.transform(x)), x @ matrix)


def test_derivatives_of_every_mode(kind):
    layer, _ = layer_and_matrix(kind)
    x, y = normal(2, 30).requires_grad_(), normal(2, 11).requires_grad_()
    modes = {"check_forward_ad": True, "check_batched_grad": True}
    assert torch.autograd.gradcheck(layer, x, **modes)
    assert torch.autograd.gradcheck(layer.adjoint, y, **modes)
    assert torch.autograd.gradcheck(lambda x: layer(x[:, :7], offset=20), x, **modes)
    assert torch.autograd.gradgradcheck(lambda x: layer(x) ** 3, x, check_fwd_over_rev=True)


def test_function_transforms():
    (layer, matrix), x = layer_and_matrix(), normal(30, 4, 30)
    func = torch.func
    assert_close(
        func.vmap(func.vmap(layer), in_dims=2)(x.transpose(0, 1).transpose(1, 2)), x @ matrix
    )
    assert_close(func.jacrev(layer)(x[0, 0]), matrix.T)
    assert_close(func.jacfwd(layer)(x[0, 0]), matrix.T)

    def energy(row):
        return layer(row).square().sum()

    assert_close(func.vmap(func.grad(energy))(x[0]), 2 * x[0] @ matrix @ matrix.T)
    assert_close(func.hessian(energy)(x[0, 0]), 2 * matrix @ matrix.T)


@pytest.mark.parametrize("half", [torch.bfloat16, torch.float16])
def test_autocast(kind, half):
    (layer, matrix), linear = layer_and_matrix(kind), torch.nn.Linear(5, 30)
    with torch.autocast("cpu", half):
        hidden = linear(normal(4, 5, dtype=torch.float32))
        hidden.retain_grad()
        y = layer(hidden)
    y.sum().backward()
    assert (hidden.dtype, y.dtype, linear.weight.grad.dtype) == (half, torch.float32, torch.float32)
    assert_close(y, hidden.double() @ matrix)
    torch.testing.assert_close(hidden.grad, matrix.sum(1).expand(4, 30).to(half))
    assert layer_and_matrix(dtype=half)[0](hidden).dtype == half


def test_nan_and_infinity_stay_in_their_rows(kind):
    layer, x = layer_and_matrix(kind)[0], normal(3, 30)
    x[1, 4] = torch.nan
    y = layer(x.requires_grad_())
    y.backward(torch.tensor([[torch.inf], [1], [1]]).expand(3, 11))
    assert y.isfinite().all(1).tolist() == [True, False, True]
    assert x.grad.isfinite().all(1).tolist() == [False, True, True]


@pytest.mark.parametrize("backend", ["aot_eager", "inductor"])
def test_compiling_without_a_break(backend):
    layer, matrix = layer_and_matrix()

    def energy(x):
        return layer({"a": x[:, :12].reshape(-1, 3, 4), "b": x[:, 12:]}).square().sum()

    compiled = torch.compile(energy, fullgraph=True, backend=backend)
    for count in (4, 7, 9):  # the size becomes symbolic
        x = normal(count, 30).requires_grad_()
        compiled(x).backward()
        assert_close(x.grad, 2 * x @ matrix @ matrix.T)


def test_compiling_function_transforms():
    (layer, matrix), x = layer_and_matrix(), normal(4, 30)
    gradients = torch.func.vmap(torch.func.grad(lambda row: layer(row).square().sum()))
    compiled = torch.compile(gradients, fullgraph=True, backend="aot_eager")
    assert_close(compiled(x), 2 * x @ matrix @ matrix.T)


def test_a_compiled_module_follows_a_loaded_seed():
    layer, other, x = (
        layer_and_matrix()[0],
        Projection(gs.GaussianProjection(30, 11)),
        normal(4, 30),
    )
    compiled = torch.compile(layer, fullgraph=True, backend="aot_eager")
    compiled(x)
    layer.load_state_dict(other.state_dict())
    assert torch.equal(compiled(x), other(x))


def test_the_operators_pass_pytorchs_own_checks():
    name, x = layer_and_matrix()[0]._name, normal(4, 11).requires_grad_()
    for operator in (torch.ops.gpusketch.transform, torch.ops.gpusketch.adjoint):
        assert set(torch.library.opcheck(operator, (x, name, 3, 11)).values()) == {"SUCCESS"}


def test_an_exported_program_runs_in_another_process(tmp_path):
    (layer, matrix), x = layer_and_matrix(), torch.ones(2, 30)
    torch.export.save(torch.export.export(layer, (x,)), tmp_path / "layer.pt2")
    code = f"""
        import torch, gpusketch.torch
        layer = torch.export.load({str(tmp_path / "layer.pt2")!r}).module()
        print(layer(torch.ones(2, 30))[0, 0].item())
    """
    assert float(run_python(code)) == pytest.approx(matrix[:, 0].sum().item(), abs=1e-5)


def test_saving_stores_no_matrix(kind):
    layer, x = Projection(kind(3000, 100, seed=5)), normal(2, 3000)
    expected, file = layer(x), io.BytesIO()
    torch.save(layer.state_dict(), file)
    file.seek(0)
    checkpoints = [torch.load(file, weights_only=True)]
    checkpoints.append(safetensors.torch.load(safetensors.torch.save(layer.state_dict())))
    for checkpoint in checkpoints:
        fresh = Projection(kind(3000, 100, seed=6))
        fresh.load_state_dict(checkpoint)
        assert torch.equal(fresh(x), expected)
    for twin in (pickle.loads(pickle.dumps(layer)), copy.deepcopy(layer), layer.half()):
        assert torch.equal(twin(x), expected)
    assert max(len(file.getvalue()), len(pickle.dumps(layer))) < 3000
    state, fresh = layer.state_dict(), Projection(kind(3000, 100, seed=6))
    fresh.load_state_dict({name: 0.9 * each + 0.1 * each for name, each in state.items()})
    assert torch.equal(fresh(x), expected)
    with pytest.raises(ValueError, match=r"_extra_state .* when you average"):
        fresh.load_state_dict({name: (each + each) / 2 for name, each in state.items()})
    with pytest.raises(ValueError, match=r"the checkpoint has .*n_components=100"):
        Projection(kind(3000, 99)).load_state_dict(layer.state_dict())


@pytest.mark.parametrize("dtype", [torch.float64, torch.bfloat16])
def test_sparse_tensors(kind, dtype):
    layer, matrix = layer_and_matrix(kind)
    x = normal(6, 30, dtype=dtype).relu() * (torch.arange(6) != 2)[:, None]
    layouts = x.to_sparse_csr(), x.to_sparse_csc(), x.to_sparse(), x.to_sparse_bsr((2, 3))
    for sparse in (*layouts, x[0].to_sparse(), (0 * x).to_sparse_csr()):
        assert_close(layer(sparse), sparse.to_dense().double() @ matrix)
        assert_close(torch.from_numpy(layer.projection.transform(sparse)), layer(sparse))
    assert_close(layer(x[:, :9].to_sparse_csr(), offset=4), x[:, :9].double() @ matrix[4:13])


def test_the_gradient_of_sparse_rows_is_that_of_their_entries(monkeypatch):
    monkeypatch.setattr(gpusketch.torch.derivatives, "_MOST_GRADIENTS", 40)
    (layer, matrix), x, weights = layer_and_matrix(), normal(6, 25).relu(), normal(6, 11)
    sparse = x.to_sparse_csr().requires_grad_()
    (layer(sparse, offset=5) * weights).sum().backward()
    assert_close(sparse.grad.to_dense(), (weights @ matrix[5:].T) * (x > 0))


@pytest.mark.parametrize("count", [1, 4])
def test_pieces_are_one_long_row(kind, count):
    (layer, matrix), x = layer_and_matrix(kind), normal(count, 30)
    pieces = [x[:, :12].reshape(-1, 3, 4), x[:, 12], x[:, :0], x[:, 13:]]
    nested = {"z": pieces[0], "a": (pieces[1], {"m": pieces[3]})}
    for given in (pieces, nested, [piece.to_sparse(1) for piece in pieces[:2]] + pieces[2:]):
        assert_close(layer(given), x @ matrix)
    assert_close(layer(pieces[1:], offset=12), x[:, 12:] @ matrix[12:])
    assert_close(layer([piece[0] for piece in pieces]), x[0] @ matrix)


def test_per_sample_gradients_inside_and_outside_vmap():
    model, x = torch.nn.Sequential(torch.nn.Linear(5, 5)).double(), normal(6, 5)
    (layer, matrix), weights = layer_and_matrix(), dict(model.named_parameters())
    gradient = torch.func.grad(
        lambda weights, row: torch.func.functional_call(model, weights, row).square().sum()
    )
    gradients = torch.func.vmap(gradient, (None, 0))(weights, x)
    expected = torch.cat([each.flatten(1) for each in gradients.values()], 1) @ matrix
    assert_close(layer(gradients), expected)
    assert_close(torch.func.vmap(lambda row: layer(gradient(weights, row)))(x), expected)


@pytest.mark.parametrize(
    ("x", "options", "error", "message"),
    [
        (torch.ones(2, 29), {}, ValueError, "x has 29 features, but this projection takes 30"),
        (torch.ones(2, 29), {"offset": 2}, ValueError, "29 features from offset 2 on"),
        (torch.ones(2, 3), {"offset": 0.5}, TypeError, "offset must be an integer"),
        (torch.tensor(1.0), {}, ValueError, "no dimensions"),
        (torch.ones(30, dtype=torch.complex64), {}, TypeError, "complex64"),
        (torch.ones(30).to(torch.float8_e4m3fn), {}, TypeError, "float8"),
        (torch.ones(2, 2, 30).to_sparse_csr(), {}, TypeError, "batched"),
        (np.ones(30), {}, TypeError, "got ndarray"),
        ({"a": torch.ones(2, 30), "b": None}, {}, TypeError, r"x\['b'\].*pass zeros"),
        ([torch.ones(2, 15), torch.ones(3, 15)], {}, ValueError, r"x\[1\] has the shape \(3, 15\)"),
        ([torch.ones(2, 15), torch.ones(2, 15, device="meta")], {}, ValueError, "is on meta"),
        ([], {}, ValueError, "no tensors"),
    ],
)
def test_bad_input(x, options, error, message):
    with pytest.raises(error, match=message):
        layer_and_matrix()[0](x, **options)


def test_tensors_given_to_the_library_itself():
    projection, x = gs.SparseProjection(30, 11), normal(4, 30, dtype=torch.bfloat16)
    out = torch.ones(4, 11)
    assert projection.transform(x, out=out) is out
    assert np.array_equal(out, projection.transform(x.float()))
    for bad, message in (
        (x.to(torch.float8_e5m2), "float8_e5m2.*convert it"),
        (x.clone().requires_grad_(), "gpusketch.torch.Projection"),
        (x.to("meta"), "meta"),
    ):
        with pytest.raises(TypeError, match=message):
            projection.transform(bad)
    halves, singles = gs.KLL(), gs.KLL()
    halves.update(x)
    singles.update(x.float())
    assert halves == singles


def test_bfloat16_in_the_estimators_and_the_plots():
    from gpusketch import plot
    from gpusketch.sklearn import SparseRandomProjection

    x = normal(40, 30, dtype=torch.bfloat16)
    estimator = SparseRandomProjection(11, random_state=0)
    assert np.allclose(estimator.fit_transform(x), estimator.transform(x.double().numpy()))
    drawn = [
        [bar.get_height() for bar in plot.distortion(estimator.projection_, rows, ax).patches]
        for rows, ax in zip((x, x.float()), plot.plt.subplots(2)[1], strict=True)
    ]
    assert drawn[0] == drawn[1] != []


@pytest.mark.parametrize("dtype", [torch.float16, torch.float64])
def test_a_large_result_is_an_ordinary_tensor(dtype):
    projection = gs.SparseProjection(16, 1024)
    rows = torch.arange(2048 * 16).reshape(2, 1024, 16).remainder(7).to(dtype).requires_grad_()
    matrix = torch.from_numpy(projection.matrix())
    result = Projection(projection)(rows)
    assert result.dtype == (dtype if dtype == torch.float64 else torch.float32)
    assert torch.allclose(result.double(), rows.double() @ matrix.T, atol=1e-4)
    result.mul_(2).sum().backward()
    assert torch.allclose(rows.grad.double(), 2 * matrix.sum(0).expand(2, 1024, 16), atol=1e-2)


def test_help_gives_parameters_types_result_and_errors():
    # PyTorch itself calls the other methods, and documents them.
    found = public_objects(["gpusketch.torch"])
    for name in ("Projection", "Projection.forward", "Projection.adjoint", "Projection.projection"):
        assert faults_in_help(name, found[name]) == []


@pytest.mark.parametrize("layout", [torch.sparse_coo, torch.sparse_csr])
def test_a_second_derivative_through_a_sparse_tensor_is_refused(layout):
    rows = torch.ones(2, 24, requires_grad=True)
    loss = Projection(gs.SparseProjection(24, 10))(rows.to_sparse(layout=layout)).square().sum()
    with pytest.raises(NotImplementedError, match="to_dense"):
        torch.autograd.grad(loss, rows, create_graph=True)


def test_forward_derivatives_of_an_exported_layer():
    projection, row = gs.SparseProjection(24, 10), torch.arange(24.0, dtype=torch.float64)
    matrix = torch.from_numpy(projection.matrix())
    exported = torch.export.export(Projection(projection), (row,)).module()
    jacfwd = torch.func.jacfwd
    assert torch.allclose(jacfwd(exported)(row), matrix)
    hessian = jacfwd(jacfwd(lambda x: exported(x).square().sum()))(row)
    assert torch.allclose(hessian, 2 * matrix.T @ matrix)
    assert torch.autograd.gradcheck(exported, row.requires_grad_(), check_forward_ad=True)


def test_an_offset_that_changes_compiles_whole():
    layer, rows = Projection(gs.SparseProjection(60, 10)), torch.rand(2, 60)
    compiled = torch.compile(layer, fullgraph=True, backend="aot_eager")
    # More offsets than the compiler would compile one by one.
    total = sum(compiled(rows[:, j : j + 5].clone(), offset=j) for j in range(0, 60, 5))
    assert torch.allclose(total, layer(rows), atol=1e-5)
    assert torch.equal(layer(rows, offset=np.int64(0)), layer(rows))


def test_a_batch_that_is_declared_is_never_one_sample():
    layer, half = Projection(gs.SparseProjection(24, 10)), [torch.ones(2, 10), torch.ones(2, 2)]
    with pytest.raises(ValueError, match="x has 12 features"):
        layer(half, batched=True)
    assert layer(half * 2, batched=True).shape == (2, 10)


def test_a_float64_result_has_float64_accuracy():
    projection, rows = gs.GaussianProjection(24, 10), torch.rand(3, 24)
    matrix, wide = (
        torch.from_numpy(projection.matrix()),
        Projection(projection, dtype=torch.float64),
    )
    for result in (wide(rows), Projection(projection)([rows[:, :2].double(), rows[:, 2:]])):
        assert torch.allclose(result, rows.double() @ matrix.T, rtol=0, atol=1e-13)
    back = wide.adjoint(rows[:, :10])
    assert torch.allclose(back, rows[:, :10].double() @ matrix, rtol=0, atol=1e-13)


def test_parameters_in_any_ordered_container():
    model, layer = torch.nn.Linear(5, 4), Projection(gs.SparseProjection(24, 10))
    expected = layer(torch.cat([model.weight.flatten(), model.bias]))
    named = dict(model.named_parameters())
    for container in (
        model.parameters(),
        named.values(),
        torch.nn.ParameterList(named.values()),
        torch.nn.ParameterDict(list(named.items())),
    ):
        assert torch.allclose(layer(container), expected, atol=1e-6)


def test_autograd_notices_that_out_was_overwritten():
    weights, out = torch.ones(2, 10, requires_grad=True), torch.ones(2, 10)
    loss = (weights * out).sum()
    gs.SparseProjection(24, 10).transform(torch.ones(2, 24), out=out)
    with pytest.raises(RuntimeError, match="modified by an inplace operation"):
        loss.backward()
    with torch.inference_mode():
        out = torch.zeros(2, 10)
        assert gs.SparseProjection(24, 10).transform(torch.ones(2, 24), out=out).any()


def test_tensors_that_transform_cannot_use():
    transform, rows = gs.SparseProjection(24, 10).transform, torch.ones(2, 24)
    with pytest.raises(TypeError, match="negated view"):
        transform(rows, out=torch.zeros(2, 10, dtype=torch.cfloat).conj().imag)
    with pytest.raises(ValueError, match="sliding view"):
        transform(rows, out=torch.zeros(11).unfold(0, 10, 1))
    for listed in (list(rows.bfloat16()), list(rows.requires_grad_())):
        with pytest.raises(TypeError, match="stack its rows"):
            transform(listed)
