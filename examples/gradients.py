"""Project the per-sample gradients of a small network, and compare their inner products.

Such products say how much one training sample helps another, which is the basis of data
attribution. The data is scikit-learn's copy of the handwritten digits of E. Alpaydin and C. Kaynak.
It needs the `torch` and `sklearn` extras.
"""

from __future__ import annotations

import torch
from sklearn.datasets import load_digits
from torch.nn.functional import cross_entropy, normalize

import gpusketch as gs
from gpusketch.torch import Projection

SAMPLES, COMPONENTS, NEIGHBOURS = 500, 2048, 10
Gradients = dict[str, torch.Tensor]


def trained_model(images: torch.Tensor, labels: torch.Tensor) -> torch.nn.Module:
    torch.manual_seed(0)
    model = torch.nn.Sequential(
        torch.nn.Linear(64, 256),
        torch.nn.ReLU(),
        torch.nn.Linear(256, 256),
        torch.nn.ReLU(),
        torch.nn.Linear(256, 10),
    )
    optimizer = torch.optim.Adam(model.parameters(), lr=0.003)
    for _ in range(50):
        optimizer.zero_grad()
        cross_entropy(model(images), labels).backward()
        optimizer.step()
    return model


def per_sample_gradients(
    model: torch.nn.Module, images: torch.Tensor, labels: torch.Tensor
) -> Gradients:
    """For each parameter, a tensor with the samples along its first dimension."""

    def loss(weights: Gradients, image: torch.Tensor, label: torch.Tensor) -> torch.Tensor:
        return cross_entropy(torch.func.functional_call(model, weights, image), label)

    weights = {name: weight.detach() for name, weight in model.named_parameters()}
    return torch.func.vmap(torch.func.grad(loss), in_dims=(None, 0, 0))(weights, images, labels)


def main() -> None:
    pixels, digits = load_digits(return_X_y=True)
    images, labels = torch.tensor(pixels / 16, dtype=torch.float32), torch.tensor(digits)
    model = trained_model(images, labels)
    accuracy = (model(images).argmax(1) == labels).float().mean()
    n_weights = sum(weight.numel() for weight in model.parameters())
    print(f"{n_weights:,} weights, {accuracy:.1%} right on the {len(images):,} training digits")

    gradients = per_sample_gradients(model, images[:SAMPLES], labels[:SAMPLES])
    # Only the comparison joins the pieces. The projection takes them as they are.
    whole = torch.cat([piece.flatten(1) for piece in gradients.values()], dim=1).double()
    norms, exact = whole.norm(dim=1, keepdim=True), normalize(whole) @ normalize(whole).T
    others = ~torch.eye(SAMPLES, dtype=torch.bool)
    expected = ((1 + exact[others] ** 2).mean() / COMPONENTS).sqrt()
    print(f"{SAMPLES} gradients to {COMPONENTS:,} components. Errors are shares of |x|·|y|.")
    print(f"Theory gives an RMS error of {expected:.4f}")

    project = Projection(gs.SparseProjection(n_weights, COMPONENTS))
    for dtype in (torch.float32, torch.bfloat16):
        short = project({name: piece.to(dtype) for name, piece in gradients.items()}) / norms
        found = short @ short.T
        errors = (found - exact)[others]
        nearest = [(products * others).topk(NEIGHBOURS).indices for products in (exact, found)]
        shared = (nearest[0][:, :, None] == nearest[1][:, None, :]).any(2).float().mean()
        print(
            f"{dtype}: RMS error {errors.square().mean().sqrt():.4f}, "
            f"largest {errors.abs().max():.3f}; {shared:.0%} of the {NEIGHBOURS} nearest are kept"
        )


if __name__ == "__main__":
    main()
