"""Check JAX's derivatives against finite differences.

JAX differentiates the operations that a model performs, and not the function that they approximate. The root from a
bisection, a looked-up value and anything behind `stop_gradient` have a gradient of 0 although they move. So each input
is also moved both ways by three steps. JAX is overruled where the two longer steps agree with one another on both
sides, so that the output is smooth on that scale, and neither they nor the shortest step agree with JAX.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

STEPS = (1e-2, 2.5e-3, 1e-6)  # as shares of an input's value, or of a factor's span
SAME_SLOPE, OTHER_SLOPE = 0.1, 0.25  # relative differences
NEGLIGIBLE = 1e-6  # a slope below this share of the output is noise

Columns = Mapping[str, np.ndarray]
Evaluate = Callable[[Columns], np.ndarray]  # gives a row for each output, with a column for each design
Move = Callable[[str, float], tuple[np.ndarray, np.ndarray]]  # gives an input's moved values, and the steps made


class Verdict(NamedTuple):
    """What the differences say of JAX's slopes. Each array is over output, input and design."""

    slopes: np.ndarray  # central differences
    is_wrong: np.ndarray  # the output is smooth, and JAX has another slope
    is_stepped: np.ndarray  # the output is flat right here, as JAX says, but changes within the longest step


def one_sided_slopes(evaluate: Evaluate, designs: Columns, names: list[str], move: Move, step: float) -> np.ndarray:
    """Return the forward and the backward differences, over side, output, input and design.

    Where an input can't move to one side, or the model has no value there, the other side stands in.
    """
    values, count = evaluate(designs), len(next(iter(designs.values())))
    sides = []
    for signed_step in (step, -step):
        moves = [move(name, signed_step) for name in names]
        moved = {name: np.tile(column, (len(names), 1)) for name, column in designs.items()}
        for at, (name, (column, _)) in enumerate(zip(names, moves, strict=True)):
            moved[name][at] = column
        after = evaluate({name: rows.ravel() for name, rows in moved.items()}).reshape(-1, len(names), count)
        sides.append((after - values[:, None]) / np.array([steps for _, steps in moves]))
    forward, backward = sides
    return np.array(
        [np.where(np.isfinite(one), one, other) for one, other in ((forward, backward), (backward, forward))]
    )


def check_slopes(slopes: np.ndarray, evaluate: Evaluate, designs: Columns, names: list[str], move: Move) -> Verdict:
    """Compare JAX's slopes, over output, input and design, with differences in the same inputs."""
    long, medium, short = (one_sided_slopes(evaluate, designs, names, move, step) for step in STEPS)
    central, noise = medium.mean(axis=0), NEGLIGIBLE * np.abs(evaluate(designs))[:, None]

    def differ(one: np.ndarray, other: np.ndarray, share: float) -> np.ndarray:
        return np.abs(one - other) > share * np.maximum(np.abs(one), np.abs(other)) + noise

    is_smooth = np.isfinite(central) & ~differ(np.concatenate([long, medium]), central, SAME_SLOPE).any(axis=0)
    is_confirmed = (slopes != 0) & ~differ(short, slopes, OTHER_SLOPE).all(axis=0)
    is_wrong = is_smooth & ~is_confirmed & differ(slopes, central, OTHER_SLOPE)
    changes_nearby = (np.abs(np.concatenate([long, medium])) > noise).any(axis=0)
    is_stepped = ~is_wrong & (slopes == 0) & (short == 0).any(axis=0) & changes_nearby
    return Verdict(central, is_wrong, is_stepped)
