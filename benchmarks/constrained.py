"""The optimiser's answers and claims on the CEC 2006 problems, beside SLSQP from as many starts.

Every answer is judged apart from its solver, by the problem's own function.
"""

import importlib
import multiprocessing
import os
import time
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

import jaxfilt
from benchmarks.cec2006 import PROBLEMS, largest_difference_from_pymoo, study_of
from benchmarks.timing import remembering, timed

STARTS = 256
EQUALITY, INEQUALITY, SOLVED = 1e-4, 1e-6, 1e-4  # the first and last are the competition's, the last relative above 1
SMALL, FEW_STARTS = ("g04", "g06", "g07", "g09", "g10"), 32
NEARBY, RESTARTS = 1e-3, 16  # of each factor's range


class Answer(NamedTuple):
    """A design, and what its solver says of it."""

    x: np.ndarray
    feasible: bool
    converged: bool


class Judge:
    """One problem's function, compiled for SciPy."""

    def __init__(self, name: str) -> None:
        function, bounds, self.best = PROBLEMS[name]
        self.low, self.high = np.array(bounds, float).T
        self.inequalities = len(function(jnp.asarray(self.high))[1])

        def stacked(x: jax.Array) -> jax.Array:
            cost, below, level = function(x)
            return jnp.array([cost, *below, *level])

        self.values, self.slopes = remembering(stacked), remembering(jax.jacfwd(stacked))

    def cost(self, x: np.ndarray, equality: float = EQUALITY, inequality: float = INEQUALITY) -> float:
        """The objective, or infinity if a constraint is missed."""
        (cost,), below, level = np.split(self.values(x), [1, 1 + self.inequalities])
        return cost if (below <= inequality).all() and (abs(level) <= equality).all() and cost == cost else np.inf

    def solves(self, x: np.ndarray) -> bool:
        return self.cost(x) <= self.best + SOLVED * max(abs(self.best), 1)

    def slsqp(self, start: np.ndarray, low: np.ndarray, high: np.ndarray) -> Answer:
        split = 1 + self.inequalities
        rows = [
            {"type": kind, "fun": lambda x, at=at: -self.values(x)[at], "jac": lambda x, at=at: -self.slopes(x)[at]}
            for kind, at in (("ineq", slice(1, split)), ("eq", slice(split, None)))
            if len(self.values(start)[at])
        ]
        found = minimize(
            lambda x: self.values(x)[0],
            start,
            method="SLSQP",
            jac=lambda x: self.slopes(x)[0],
            bounds=np.transpose([low, high]),
            constraints=rows,
            options={"maxiter": 200, "ftol": 1e-10},
        )
        return Answer(found.x.clip(low, high), found.success, found.success)

    def is_false(self, answer: Answer) -> bool:
        """Whether it is called feasible and isn't, or converged though a feasible design close by is better."""
        cost = self.cost(answer.x)
        if not (answer.feasible and answer.converged) or cost == np.inf:
            return answer.feasible and cost == np.inf
        reach = NEARBY * (self.high - self.low)
        low, high = np.maximum(answer.x - reach, self.low), np.minimum(answer.x + reach, self.high)
        starts = np.random.default_rng(0).uniform(low, high, (RESTARTS, len(low)))
        near = [answer.x, *starts, *(self.slsqp(start, low, high).x for start in (answer.x, *starts))]
        return min(self.cost(x, 1e-8, 1e-9) for x in near) < cost - 1e-6 * max(abs(cost), 1)


def ours(name: str, seed: int = 0) -> Answer:
    """jaxfilt's answer, with its default settings."""
    study = study_of(name)
    best = jaxfilt.optimize(study, seed=seed)
    return Answer(np.array([best.inputs[factor] for factor in study.factors]), best.feasible, best.converged)


def _theirs(judge: Judge, count: int = STARTS) -> Answer:
    starts = np.random.default_rng(0).uniform(judge.low, judge.high, (count, len(judge.low)))
    return min((judge.slsqp(start, judge.low, judge.high) for start in starts), key=lambda each: judge.cost(each.x))


def cec2006() -> None:
    """problems solved and false claims on g01 to g24, beside SLSQP with exact gradients; seconds include compiling"""
    totals = {"jaxfilt": np.zeros(2, int), "SLSQP": np.zeros(2, int)}
    for name in PROBLEMS:
        assert largest_difference_from_pymoo(name) < 1e-8, name
        with jax.enable_x64():
            judge = Judge(name)
            line = f"  {name} {judge.best:13.7g}"
            for solver, solve in (("jaxfilt", partial(ours, name)), ("SLSQP", partial(_theirs, judge))):
                answer, seconds = timed(solve)
                marks = judge.solves(answer.x), judge.is_false(answer)
                totals[solver] += marks
                claim = "converged" if answer.converged else "feasible" if answer.feasible else "no claim"
                said = f"{'solved' if marks[0] else 'missed'}, {'FALSELY ' * bool(marks[1])}{claim}"
                line += f" | {solver} {judge.cost(answer.x):13.7g} {said:25} {seconds:3.0f} s"
        print(line, flush=True)
    for solver, (solved, false) in totals.items():
        print(f"  {solver}: {solved} of {len(PROBLEMS)} solved, {false} false claims")


def _cpu_seconds(name: str, is_ours: bool) -> float:
    """In a new process with no cache, from when JAX, jaxfilt and SciPy's optimisers have been imported."""
    os.environ["JAXFILT_CACHE"] = ""
    importlib.import_module("jaxfilt.explore.optimize.driver")
    with jax.enable_x64():
        started = time.process_time()
        answer = ours(name) if is_ours else _theirs(Judge(name), FEW_STARTS)
        seconds = time.process_time() - started
        assert Judge(name).solves(answer.x) or not is_ours
    return seconds


def small() -> None:
    """CPU time of a first optimisation, compiling included, against 32 starts of SLSQP with exact gradients"""
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for name in SMALL:
            mine, theirs = (pool.apply(_cpu_seconds, (name, is_ours)) for is_ours in (True, False))
            print(f"  {name}: {mine:.1f} s against {theirs:.1f} s: {mine / theirs:.1f} × the CPU", flush=True)
