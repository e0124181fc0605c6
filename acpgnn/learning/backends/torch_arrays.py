"""The graph and the rounds on a torch device, with torch-geometric's message passing."""

import warnings
from functools import partial
from types import ModuleType

import numpy as np
import torch
from torch import Tensor

from acpgnn.learning.backends.arrays import Array, Product
from acpgnn.learning.backends.products import WeightedSum


class TorchArrays:
    xp: ModuleType = torch
    _gather = WeightedSum()

    def __init__(self, device: torch.device) -> None:
        self.device = device

    def put(self, array: Array) -> Tensor:
        return (array if isinstance(array, Tensor) else torch.tensor(array)).to(self.device)

    def get(self, array: Tensor) -> np.ndarray:
        return array.detach().cpu().numpy()

    def single(self, array: Tensor) -> Tensor:
        return array.float()

    def zeros(self, *shape: int) -> Tensor:
        return torch.zeros(shape, device=self.device)

    def zeros_like(self, array: Tensor, rows: int) -> Tensor:
        return array.new_zeros((rows, *array.shape[1:]))

    def copy(self, array: Tensor) -> Tensor:
        return array.clone()

    def count_up(self, count: int) -> Tensor:
        return torch.arange(count, device=self.device)

    def squared_norms(self, rows: Tensor) -> Tensor:
        return (rows * rows).sum(dim=1)

    def owners(self, lengths: Tensor) -> Tensor:
        return torch.repeat_interleave(lengths.long())

    def sums(self, values: Tensor, index: Tensor, count: int) -> Tensor:
        return values.new_zeros(count).scatter_add_(0, index.long(), values)

    def maxima(self, values: Tensor, index: Tensor, count: int) -> Tensor:
        return values.new_zeros(count).scatter_reduce_(0, index.long(), values, "amax")

    def products(
        self, row: Tensor, column: Tensor, value: Tensor, shape: tuple[int, int]
    ) -> tuple[Product, Product]:
        """With a sparse matrix, from entries in the order of their rows, and with its transpose."""
        by_column, order = column.int().sort(stable=True)
        matrix = self._compressed(row, column, value, shape)
        transpose = self._compressed(by_column, row[order], value[order], shape[::-1])
        return (
            partial(self._gather.forward, adj_t=matrix, transpose=transpose),
            partial(self._gather.forward, adj_t=transpose, transpose=matrix),
        )

    def _compressed(self, row: Tensor, column: Tensor, value: Tensor, shape: tuple) -> Tensor:
        start = self.sums(torch.ones_like(row), row + 1, shape[0] + 1).cumsum(0)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sparse (CSR tensor support|invariant checks)")
            return torch.sparse_csr_tensor(
                start.int(), column.int(), value, shape, check_invariants=False
            )
