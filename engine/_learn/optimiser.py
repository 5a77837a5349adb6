"""SOAP (Vyas et al. 2024): Adam in the eigenbasis of each layer's gradient covariances."""

from __future__ import annotations

import math

import numpy as np

from .._base.arrays import Floats

_MOMENTUM, _MEMORY = 0.95, 0.99
_DECAY = 0.02
#: Steps between updates of the covariances, and of their eigenvectors.
_GATHER, _TURN = 3, 60
#: The longest gradient. One crop with a bright star must not undo many steps.
_LONGEST = 2.0


class _Moments:
    def __init__(self, rows: int, columns: int) -> None:
        self.mean, self.square = np.zeros((2, rows, columns), np.float32)
        self.covariances = [np.zeros((n, n), np.float32) for n in (rows, columns)]
        self.bases = [np.eye(n, dtype=np.float32) for n in (rows, columns)]

    def gather(self, slope: Floats) -> None:
        for covariance, own in zip(self.covariances, (slope, slope.T), strict=True):
            covariance *= 0.98
            covariance += own @ own.T

    def turn(self) -> None:
        """One power iteration, which keeps each direction near the one whose moments it has."""
        mean = self.bases[0] @ self.mean @ self.bases[1].T
        for axis, covariance in enumerate(self.covariances):
            basis = self.bases[axis]
            moved = covariance @ basis + (1e-6 * covariance.diagonal().mean() + 1e-30) * basis
            order = np.argsort(-(basis * moved).sum(axis=0), kind="stable")
            self.square = self.square.take(order, axis)
            self.bases[axis] = np.linalg.qr(moved[:, order] / np.abs(moved).max())[0]
        self.mean = self.bases[0].T @ mean @ self.bases[1]

    def move(self, slope: Floats) -> Floats:
        left, right = self.bases
        turned = left.T @ slope @ right
        self.mean += (1 - _MOMENTUM) * (turned - self.mean)
        self.square += (1 - _MEMORY) * (turned * turned + 1e-24 - self.square)
        # After a turn, a direction may have a mean and hardly any square yet.
        return np.asarray(left @ (self.mean / (np.sqrt(self.square) + 1e-9)).clip(-1, 1) @ right.T)


class Soap:
    """It changes `weights` in place."""

    def __init__(self, weights: dict[str, Floats]) -> None:
        self.weights, self.count = weights, 0
        self._moments = {
            name: _Moments(own.size // own.shape[-1], own.shape[-1])
            for name, own in weights.items()
        }

    def step(self, slopes: dict[str, Floats], rate: float) -> None:
        length = math.sqrt(sum(float(np.vdot(own, own)) for own in slopes.values()))
        if not math.isfinite(length):
            raise FloatingPointError("the gradient is not finite")
        self.count += 1
        size = rate * math.sqrt(1 - _MEMORY**self.count) / (1 - _MOMENTUM**self.count)
        for name, moments in self._moments.items():
            slope = slopes[name].reshape(moments.mean.shape) * (_LONGEST / max(length, _LONGEST))
            if self.count % _GATHER == 1:
                moments.gather(slope)
            if self.count % _TURN == 0 or self.count in (5, 10, 20, 40, 90):
                moments.turn()
            weights = self.weights[name]
            weights *= 1 - rate * _DECAY
            weights -= size * moments.move(slope).reshape(weights.shape)
