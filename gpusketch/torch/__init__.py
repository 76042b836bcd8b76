"""Random projections as a PyTorch module. It needs the ``torch`` extra."""

try:
    import torch  # noqa: F401
except ImportError as error:
    raise ImportError('gpusketch.torch needs PyTorch: pip install ".[torch]" in a clone') from error

from gpusketch.torch.module import Projection

__all__ = ["Projection"]
