"""The design window: the largest box of the unit scale in which nearly all designs are feasible.

Moving a face out adds volume, of which the share that fails is that on the face. So at the largest box every free face
fails alike. Faces that fail less than the rest move out, the others in, and all of them together hold the whole share.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

FEASIBLE_SHARE = 0.99
ROUNDS, FIRST_STEP, LAST_STEP = 60, 0.3, 0.01  # the steps are shares of a side
CENTRES, HALVINGS, MOST_CHECKS, MOST_EXCHANGES = 32, 10, 12, 3
ON_FACES = 0.6  # of a round's points

Box = np.ndarray  # its low corner and its high one


class Window(NamedTuple):
    """A box, and the share of fresh designs in it that were feasible."""

    box: Box
    share: float


class Search(NamedTuple):
    """`snapped` gives the box that a box stands for, in which listed and whole values are in or out.

    `neighbours` gives the boxes that have one such value more or less, each with the side that differs.
    """

    fails: Callable[[np.ndarray], np.ndarray]
    snapped: Callable[[Box], Box]
    neighbours: Callable[[Box], Iterator[tuple[int, Box]]]
    batch: int  # how many points are tried at once
    random: np.random.Generator

    def window(self, feasible: np.ndarray) -> Window | None:
        """From an even sample of the region. There is none if no box can be confirmed."""
        from scipy.special import betaincinv

        checks = max(4 * self.batch, 4096)
        aim = (1 - FEASIBLE_SHARE) - 3 * np.sqrt(FEASIBLE_SHARE * (1 - FEASIBLE_SHARE) / checks)
        box = self._exchanged(self._fitted(self._grown(self._start(feasible), aim), aim), aim)
        for tries in range(1, MOST_CHECKS + 1):
            failed = self.fails(self._inside(self.snapped(box), checks)).sum()
            if failed < checks and betaincinv(failed + 1, checks - failed, 0.975) <= 1 - FEASIBLE_SHARE:
                return Window(self.snapped(box), 1 - failed / checks)
            held = [side for side, _ in self.neighbours(box)] * (tries < MOST_CHECKS // 2)
            box = _scaled(box, 1 - 0.004 * 1.5**tries, held)
        return None

    def _inside(self, box: Box, count: int) -> np.ndarray:
        return box[0] + (box[1] - box[0]) * self.random.random((count, box.shape[1]))

    def _start(self, feasible: np.ndarray) -> Box:
        """Around the point that has most room, in the shape that the region has near a point."""
        centres, some = feasible[:CENTRES], feasible[:2048]
        nearest = np.argsort(((centres[:, None] - some) ** 2).sum(axis=2), axis=1)[:, : len(some) // 10 + 2]
        centres, reach = np.vstack([centres, some[nearest].mean(axis=1)]), np.median(some[nearest].std(axis=1), axis=0)
        each, in_all = max(self.batch // len(centres), 16), np.zeros(len(centres))
        for size in 2.0 ** -np.arange(-1, 30, 0.5):
            boxes = (centres[:, None] + size * (reach + 1e-12) * [[-1], [1]]).clip(0, 1)
            failed = self.fails(np.vstack([self._inside(box, each) for box in boxes]))
            in_all += (shares := failed.reshape(len(boxes), -1).mean(axis=1))
            if shares[in_all.argmin()] < 0.2:
                break
        return boxes[in_all.argmin()]

    def _grown(self, box: Box, aim: float) -> Box:
        size = box.shape[1]
        each = max(int(ON_FACES * self.batch / (2 * size)), 16)
        faces, signs = np.arange(2 * size).repeat(each), np.array([[-1], [1]])
        for step in np.geomspace(FIRST_STEP, LAST_STEP, ROUNDS):
            points = self._inside(box, max(self.batch, 2 * len(faces) * (len(faces) > 0.8 * self.batch)))
            points[np.arange(len(faces)), faces % size] = box.ravel()[faces]
            failed = self.fails(points)
            on_faces, within = failed[: len(faces)].reshape(2, size, each).mean(axis=2), failed[len(faces) :].mean()
            is_free = box != [[0], [1]]
            usual = on_faces[is_free].mean() if is_free.any() else 0.0
            alike = np.tanh(np.log((usual + aim) / (on_faces + aim)))
            whole = np.tanh(np.log((aim + aim / 4) / (within + aim / 4)))
            box = (box + signs * step * (box[1] - box[0]) * (alike + whole / 2) / 1.5).clip(0, 1)
        return box

    def _fitted(self, box: Box, aim: float, held: Sequence[int] = ()) -> Box:
        """Scaled by bisection until the share that fails is the aim, on one sample. It is a point if none will do."""
        unit, low, high = self.random.random((max(2 * self.batch, 2048), box.shape[1])), 0.0, 2.0
        for _ in range(HALVINGS):
            start, end = self.snapped(_scaled(box, middle := (low + high) / 2, held))
            low, high = (middle, high) if self.fails(start + (end - start) * unit).mean() <= aim else (low, middle)
        return _scaled(box, low, held if low else ())

    def _exchanged(self, box: Box, aim: float) -> Box:
        """Faces can't cross a step, so one value more or less is tried, with the other sides refitted."""
        for _ in range(MOST_EXCHANGES):
            others = [self._fitted(other, aim, [side]) for side, other in self.neighbours(box)]
            volumes = [np.prod(np.ptp(self.snapped(each), axis=0)) for each in (box, *others)]
            if max(volumes) <= 1.02 * volumes[0]:
                break
            box = others[np.argmax(volumes) - 1]
        return box


def _scaled(box: Box, factor: float, held: Sequence[int] = ()) -> Box:
    """About its middle, but for the `held` sides. A face on a factor's bound is no limit of the region's, and stays."""
    is_bound = box == [[0], [1]]
    fixed = np.where(is_bound[0], 0, np.where(is_bound[1], 1, box.mean(axis=0)))
    stays = is_bound.all(axis=0) & ~is_bound.all() | np.isin(np.arange(box.shape[1]), held)
    return np.where(stays, box, fixed + factor * (box - fixed)).clip(0, 1)
