"""A regression that changes only between days."""

import numpy as np

from pvwatch.memory import Memory
from pvwatch.records import Floats

ENOUGH_DAYS = 2
SCORE_MEMORY = 0.9  # a day
SHARPNESS = 0.5


class DailyRidge:
    """Ridge regression towards a prior, from sums over earlier days.

    No one memory or penalty suits every roof and season. So it fits each combination, and blends them by how well
    each predicted recent days before it had seen them.
    """

    def __init__(
        self, memory: Memory, key: str, *, prior: Floats, memories: tuple[float, ...], penalties: tuple[float, ...]
    ) -> None:
        size, candidates = len(prior) + 1, len(memories) * len(penalties)
        self._prior = prior
        self._memories = np.array(memories)[:, None, None]
        self._penalties = np.array(penalties)[:, None, None] * np.eye(len(prior))
        # Weighted sums of products of the terms and, last, the target.
        self._today = memory.array(f"{key}/today", np.zeros((size, size)))
        self._past = memory.array(f"{key}/past", np.zeros((len(memories), size, size)))
        self._scores = memory.array(f"{key}/scores", np.zeros(candidates))
        self._days = memory.array(f"{key}/days", [0])
        self.refit()

    @property
    def days(self) -> float:
        """How many it has learnt from."""
        return float(self._days[0])

    def observe(self, terms: Floats, target: Floats, weights: Floats) -> None:
        """`terms` has a row for each term. Records of no weight may hold NaN."""
        if (used := weights > 0).any():
            rows = np.vstack([terms, target])[:, used]
            self._today += (rows * weights[used]) @ rows.T

    def end_day(self) -> None:
        """Learn from what was observed. A day without data is not counted, and so makes it forget nothing."""
        if not self._today.any():
            return
        errors = np.column_stack([self._candidates, -np.ones(len(self._candidates))])
        squared = ((errors @ self._today) * errors).sum(axis=1)
        self._scores[:] = SCORE_MEMORY * self._scores + np.log(np.maximum(squared, 1e-9 * self._today[-1, -1] + 1e-30))
        self._past[:] = self._memories * self._past + self._today
        self._today[:] = 0
        self._days += 1
        self.refit()

    def refit(self) -> None:
        gram, moments = self._past[:, None, :-1, :-1], self._past[:, None, :-1, -1:]
        prior = self._prior[:, None]
        found = np.linalg.solve(gram + self._penalties, moments - gram @ prior) + prior
        self._candidates = found.reshape(len(self._scores), -1)
        shares = np.exp(-SHARPNESS * (self._scores - self._scores.min()))
        self.coefficients: Floats = shares @ self._candidates / shares.sum()
