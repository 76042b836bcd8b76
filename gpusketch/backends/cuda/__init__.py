"""Launches the kernels of cuda_kernels/, on arrays that stay on the GPU."""

from gpusketch.backends.cuda.cells import CellKernels
from gpusketch.backends.cuda.counting import CountingKernels
from gpusketch.backends.cuda.groups import GroupKernels
from gpusketch.backends.cuda.inputs import InputKernels
from gpusketch.backends.cuda.order import OrderKernels
from gpusketch.backends.cuda.projections import ProjectionKernels
from gpusketch.backends.cuda.records import RecordKernels
from gpusketch.backends.cuda.recovery import RecoveryKernels
from gpusketch.backends.cuda.registers import RegisterKernels
from gpusketch.backends.cuda.sparse_projection import SparseProjectionKernels
from gpusketch.backends.cuda.squares import SquareKernels
from gpusketch.backends.cuda.strings import StringKernels
from gpusketch.backends.cuda.tables import TableKernels
from gpusketch.backends.cuda.variates import VariateKernels


class CudaBackend(
    InputKernels,
    StringKernels,
    TableKernels,
    RegisterKernels,
    CellKernels,
    CountingKernels,
    OrderKernels,
    GroupKernels,
    RecordKernels,
    RecoveryKernels,
    SquareKernels,
    VariateKernels,
    ProjectionKernels,
    SparseProjectionKernels,
):
    """All kernel families, over one `Driver`."""
