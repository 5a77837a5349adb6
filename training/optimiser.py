"""SOAP (Vyas et al. 2024): Adam in the eigenbasis of each layer's gradient covariances."""

from __future__ import annotations

from collections.abc import Iterable

import torch
from torch import Tensor

_MOMENTUM, _MEMORY = 0.95, 0.99
_DECAY = 0.02
_FASTEST = 1.0
#: Steps between updates of the covariances, and of their eigenvectors.
_GATHER, _TURN = 3, 60


class Soap:
    def __init__(self, weights: Iterable[Tensor]) -> None:
        self.weights = list(weights)
        self.count = 0
        self.state = [
            {
                "mean": torch.zeros(rows, columns),
                "square": torch.zeros(rows, columns),
                "covariances": [torch.zeros(rows, rows), torch.zeros(columns, columns)],
                "bases": [torch.eye(rows), torch.eye(columns)],
            }
            for rows, columns in (w.flatten(1).shape for w in self.weights)
        ]

    @staticmethod
    def _turn(state: dict) -> None:
        """One power iteration, which keeps each direction near the one whose moments it has."""
        left, right = state["bases"]
        mean = left @ state["mean"] @ right.T
        for axis, covariance in enumerate(state["covariances"]):
            basis = state["bases"][axis]
            moved = covariance @ basis + (1e-6 * covariance.diagonal().mean() + 1e-30) * basis
            order = (basis * moved).sum(0).argsort(descending=True, stable=True)
            state["square"] = state["square"].index_select(axis, order)
            state["bases"][axis] = torch.linalg.qr(moved[:, order] / moved.abs().max()).Q
        left, right = state["bases"]
        state["mean"] = left.T @ mean @ right

    @torch.no_grad()
    def step(self, rate: float) -> None:
        self.count += 1
        size = rate * (1 - _MEMORY**self.count) ** 0.5 / (1 - _MOMENTUM**self.count)
        for weights, state in zip(self.weights, self.state, strict=True):
            slope = weights.grad.flatten(1)
            if self.count % _GATHER == 1:
                state["covariances"][0].addmm_(slope, slope.T, beta=0.98)
                state["covariances"][1].addmm_(slope.T, slope, beta=0.98)
            if self.count % _TURN == 0 or self.count in (5, 10, 20, 40, 90):
                self._turn(state)
            left, right = state["bases"]
            turned = left.T @ slope @ right
            state["mean"].lerp_(turned, 1 - _MOMENTUM)
            state["square"].lerp_(turned.square_(), 1 - _MEMORY)
            # After a turn, a direction may have a mean and hardly any square yet.
            ratio = (state["mean"] / state["square"].sqrt().add_(1e-9)).clamp_(-_FASTEST, _FASTEST)
            move = left @ ratio @ right.T
            weights.mul_(1 - rate * _DECAY).sub_(move.view(weights.shape), alpha=size)
