"""Work that stays on the host, whatever the device: sequential schemes, tables, small products."""

from ..cpu._backend import CpuBackend
from ..cpu._matrices import product
from ..cpu._pixels import Bytes, Luma
from ..cpu._sequential import GaussSeidel, HeapScheme, RandomScheme

__all__ = ["Bytes", "CpuBackend", "GaussSeidel", "HeapScheme", "Luma", "RandomScheme", "product"]
