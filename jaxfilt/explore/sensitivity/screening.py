"""Cheaper measures than Sobol's: Morris's elementary effects, and those that come from derivatives."""

from collections.abc import Mapping, Sequence
from itertools import compress

import numpy as np

from jaxfilt.common.diagnostics import Diagnostic
from jaxfilt.explore.sampling import sobol_points
from jaxfilt.explore.sensitivity import differences
from jaxfilt.explore.sensitivity.evaluator import Evaluator
from jaxfilt.study import batches, factors as factor_tools
from jaxfilt.study.distributions import LOGITS
from jaxfilt.study.factors import Factor

Measures = dict[str, tuple[np.ndarray, str]]

LEVELS = 4
CHECKED_DESIGNS, WRONG_SHARE = 64, 0.05  # JAX is overruled if it is wrong in over that share of so many designs


def morris(evaluator: Evaluator, trajectories: int, seed: int) -> Measures:
    """Morris (1991), with the μ* of Campolongo et al. (2007). An effect is per whole span of the factor."""
    random, factors = np.random.default_rng(seed), evaluator.study.factors
    before, after, steps = np.transpose([_moves(each, trajectories, random) for each in factors.values()], (1, 2, 0))
    turn = random.permuted(np.tile(np.arange(len(factors)), (trajectories, 1)), axis=1)
    moved = turn[:, None, :] < np.arange(len(factors) + 1)[:, None]
    designs = np.where(moved, after[:, None], before[:, None]).reshape(-1, len(factors))
    values = evaluator.evaluate(dict(zip(factors, designs.T, strict=True))).reshape(-1, trajectories, len(factors) + 1)
    effects = np.take_along_axis(np.diff(values, axis=2), turn[None], axis=2) / steps
    return {
        "mu_star": (np.abs(effects).mean(axis=1), "mean size of the elementary effects, in the output's unit"),
        "mu": (effects.mean(axis=1), "mean elementary effect, in the output's unit"),
        "sigma": (effects.std(axis=1, ddof=1), "standard deviation of the elementary effects, in the output's unit"),
    }


def _moves(factor: Factor, count: int, random: np.random.Generator) -> tuple[np.ndarray, ...]:
    """A factor's value before and after each of its moves, and the move as a share of its span."""
    if not (levels := factor_tools.levels(factor)):
        before = random.integers(LEVELS, size=count)
        after = (before + LEVELS // 2) % LEVELS
        # With no ends to stand on, each level is the middle of its share.
        unit = (
            np.array([before, after]) / (LEVELS - 1)
            if factor_tools.is_bounded(factor)
            else (np.array([before, after]) + 0.5) / LEVELS
        )
        return *factor_tools.tidy(factor, unit), unit[1] - unit[0]
    # Every level takes its turn, and goes to any other. A fixed stride would miss what repeats at that stride.
    factor = factor_tools.in_order(factor)
    before = factor_tools.level_at(factor, (random.permutation(count) + random.random()) / count)
    after = (before + random.integers(1, max(levels, 2), size=count)) % levels
    steps = (after - before) / (levels - 1) if levels > 1 else np.ones(count)
    values = factor_tools.within(factor, factor_tools.unit_at(factor, np.array([before, after])))
    return *values, np.sign(steps) if factor_tools.options(factor) else steps  # any two names are a whole span apart


def _stretch(factor: Factor, values: np.ndarray) -> np.ndarray:
    """A distribution's tails are endlessly steep in the unit box. Against its normal score, the bound lacks the π²."""
    if factor.quantiles:
        from scipy.special import ndtri

        return np.pi * factor.quantiles.slope(values, ndtri(1 / (1 + np.exp(-LOGITS))))
    return np.nan * values if factor_tools.levels(factor) else factor_tools.stretch(factor, values)


def derivative_measures(evaluator: Evaluator, samples: int, seed: int) -> Measures:
    """Sobol and Kucherenko (2009): the mean square slope in the unit box, and its bound on the total index."""
    factors = evaluator.study.factors
    unit = sobol_points(len(factors), samples, seed)
    inputs = evaluator.inputs(unit)
    stretch = [_stretch(factor, inputs[name]) for name, factor in factors.items()]
    slopes = batches.jacobians(evaluator.program, inputs, evaluator.outputs) * stretch
    _correct_slopes(evaluator, unit, inputs, np.array(stretch), slopes)
    mean_square = np.mean(slopes**2, axis=2)
    bound = mean_square / (np.pi**2 * evaluator.evaluate(inputs).var(axis=1, keepdims=True))
    of_bound = "upper bound on the total Sobol index, if the output has no jumps"
    of_square = "mean square derivative per whole span of the factor, in the output's unit squared"
    return {"bound": (bound, of_bound), "mean_square": (mean_square, of_square)}


def _correct_slopes(
    evaluator: Evaluator, unit: np.ndarray, inputs: Mapping[str, np.ndarray], stretch: np.ndarray, slopes: np.ndarray
) -> None:
    """Replace, in place, the slopes that JAX has wrong, blank those of an output that moves in steps, and say so."""
    factors = evaluator.study.factors
    places = {name: at for at, (name, factor) in enumerate(factors.items()) if not factor_tools.levels(factor)}
    if not places:
        return

    def first_designs(count: int) -> tuple[dict[str, np.ndarray], differences.Move]:
        def move(name: str, step: float) -> tuple[np.ndarray, np.ndarray]:
            moved = factor_tools.within(factors[name], np.clip(unit[places[name], :count] + step, 0, 1))
            return moved, (moved - inputs[name][:count]) / stretch[places[name], :count]

        return {name: column[:count] for name, column in inputs.items()}, move

    designs, move = first_designs(CHECKED_DESIGNS)
    checked = slopes[:, list(places.values()), :CHECKED_DESIGNS]
    verdict = differences.check_slopes(checked, evaluator.plain, designs, list(places), move)
    values = evaluator.plain(designs)
    is_finite = np.isfinite(values).all(axis=1)  # any other output is explained as a whole
    for column, (name, at) in enumerate(places.items()):
        is_wrong = verdict.is_wrong[:, column].mean(axis=1) > WRONG_SHARE
        if is_wrong.any():
            all_designs, move_all = first_designs(slopes.shape[2])
            sides = differences.one_sided_slopes(evaluator.plain, all_designs, [name], move_all, differences.STEPS[1])
            slopes[is_wrong, at] = sides.mean(axis=0)[is_wrong, 0]
        # Steps may lie far apart, so the factor also takes the value that it has in another design.
        swapped = evaluator.plain(designs | {name: np.roll(designs[name], 1)})
        moves = (np.abs(swapped - values) > differences.NEGLIGIBLE * np.abs(values)).any(axis=1)
        is_stepped = moves & is_finite & ~slopes[:, at].any(axis=1)
        slopes[is_stepped, at] = np.nan
        evaluator.notes += gradient_warnings(evaluator.rows, name, is_wrong, is_stepped)


def gradient_warnings(rows: Sequence[str], name: str, is_wrong: np.ndarray, is_stepped: np.ndarray) -> list[Diagnostic]:
    """Return the warnings about one input's slopes, from which rows have each fault."""
    warnings = []
    if outputs := ", ".join(dict.fromkeys(compress(rows, is_wrong))):
        text = f"JAX's gradient of {outputs} in {name} misses how it moves, so finite differences are used."
        warnings.append(Diagnostic("wrong-gradient", name, text))
    if outputs := ", ".join(dict.fromkeys(compress(rows, is_stepped))):
        text = f'{name} moves {outputs} in steps, which a derivative can\'t see. Use method "sobol" or "morris".'
        warnings.append(Diagnostic("wrong-gradient", name, text))
    return warnings
