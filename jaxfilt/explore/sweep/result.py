"""A sweep's merged summary, as a Dataset that people can read."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from jaxfilt.common.diagnostics import Diagnostic, as_attributes
from jaxfilt.explore import datasets
from jaxfilt.explore.datasets import unitless
from jaxfilt.explore.sweep import pareto
from jaxfilt.explore.sweep.job import Job
from jaxfilt.explore.sweep.settings import MOST_BEST
from jaxfilt.explore.sweep.summary import Summary, violation_of
from jaxfilt.study import batches, factors as factor_tools
from jaxfilt.study.program import Program, program_of
from jaxfilt.study.study import Study

FAR_OFF = 0.01
BEYOND_FLOAT32 = 1e30  # a ratio such as beta overflows not far above this, long after it has passed any measure
UNRESOLVED = 4 * float(np.finfo(np.float32).eps)
MAP_KEYS = ("sum/designs", "sum/feasible", "min/score")
PREFIXES = ("best", "closest", "pareto", "minimum", "maximum", "edge", "edges", "bin", "histogram")

Rechecked = tuple[np.ndarray, dict[str, np.ndarray]]  # some designs' numbers, and their inputs and outputs


def check_sides(maps: Sequence[tuple[str, str]], study: Study, keep: str) -> None:
    """A mapped factor is stored under its own name, which must not be that of anything else in the summary."""
    prefixes = (*PREFIXES, "feasible") if keep == "feasible" else PREFIXES
    own = [f"{prefix}_{name}" for prefix in prefixes for name in (*study.outputs, "design")]
    datasets.beside({name: None for pair in maps for name in pair}, dict.fromkeys(own))


def summary_dataset(
    study: Study, job: Job, summary: Summary, best: int, attributes: Mapping[str, Any], pilot: Mapping[str, np.ndarray]
) -> xr.Dataset:
    """The summary. Each design that it names is computed again, in float64 and with every output."""
    winners = _rechecked(study, job, summary["best/index"], feasible_only=True)
    doubts = [*_doubts_of_winners(job, summary["best/cost"], winners, best)] if _is_rough(job) else []
    variables = _winners(study, job, summary, winners, best) | _maps(study, job, summary)
    if job.screen is None:
        variables["failures"] = unitless("requirement", summary["sum/failures"], "designs that miss it")
        variables |= _spreads(study, job, summary)
    if job.spec.pareto:
        front = _rechecked(study, job, summary["pareto/index"], feasible_only=True)
        variables |= _front(study, job, front)
        if rejected := len(summary["pareto/index"]) - len(front[0]):
            text = f"float64 rejects {rejected:,} of its Pareto set, which may have hidden others"
            doubts.append(_too_coarse("pareto", text))
    texts = np.array([each.text for each in job.spec.requirements], str)
    coordinates = {"requirement": unitless("requirement", texts, "requirement")}
    keys = {name: f"sum/{name}" for name in ("feasible", "invalid")}
    keys |= {name: f"sum/tally/{output}" for output, name in study.model.tallies.items()}
    counts = {"designs": job.designs.count} | {name: int(summary[key]) for name, key in keys.items() if key in summary}
    dataset = xr.Dataset(variables, coordinates, {**attributes, "outputs": json.dumps(study.outputs), **counts})
    return _with_screening_errors(dataset, job, pilot, doubts) if _is_rough(job) else dataset


def _is_rough(job: Job) -> bool:
    return job.program.precision != "float64"


def _exact(job: Job) -> Program:
    own = job.program
    return own if own.precision == "float64" else program_of(own.model, own.varying, occurring=own.occurring)


def _rechecked(study: Study, job: Job, indices: np.ndarray, feasible_only: bool) -> Rechecked:
    """These designs' inputs and outputs. After screening in float32, those that float64 rejects are left out."""
    inputs = job.designs.at(indices)
    outputs = batches.plain(_exact(job), inputs, study.outputs)
    values = outputs | {name: factor_tools.named(job.designs.factors[name], column) for name, column in inputs.items()}
    if feasible_only and _is_rough(job):
        kept = violation_of(job.spec, {name: outputs[name] for name in job.outputs}, np) == 0
        return indices[kept], {name: column[kept] for name, column in values.items()}
    return indices, values


def _listed(
    study: Study, prefix: str, dim: str, indices: np.ndarray, values: Mapping[str, np.ndarray], rows: np.ndarray
) -> dict[str, Any]:
    listed = datasets.described(study, {name: column[rows] for name, column in values.items()}, dim, prefix=prefix)
    return listed | {f"{prefix}design": unitless((dim,), indices[rows], "number of the design in the sweep")}


def _winners(study: Study, job: Job, summary: Summary, winners: Rechecked, best: int) -> dict[str, Any]:
    (indices, values), objective = winners, job.spec.objective
    rows = np.arange(len(indices))
    if _is_rough(job) and objective:
        rows = np.lexsort((indices, objective.sign * values[objective.output]))
    variables = _listed(study, "best_", "best_rank", indices, values, rows[:best])
    if job.screen is not None:
        variables |= _listed(study, "feasible_", "feasible_rank", indices, values, rows[:MOST_BEST])
    nearest = np.concatenate([indices[rows], summary["best/index"], summary.get("closest/index", indices)])[:1]
    if len(nearest):
        closest = _listed(
            study, "closest_", "closest", *_rechecked(study, job, nearest, feasible_only=False), np.arange(1)
        )
        variables |= {name: (dims[1:], column[0], attributes) for name, (dims, column, attributes) in closest.items()}
    return variables


def _front(study: Study, job: Job, front: Rechecked) -> dict[str, Any]:
    indices, values = front
    rows = np.arange(len(indices))
    if _is_rough(job):
        rows = pareto.front(np.stack([each.sign * values[each.output] for each in job.spec.pareto], 1), indices)
    return _listed(study, "pareto_", "pareto_point", indices, values, rows)


def _spreads(study: Study, job: Job, summary: Summary) -> dict[str, Any]:
    variables: dict[str, Any] = {}
    for name, bins in job.spec.bins:
        least, most = summary[f"min/ends/{name}"].astype(float) * [1, -1]
        counts, edges = bins.trimmed(summary[f"sum/bins/{name}"], least, most)
        variables |= datasets.described(study, {name: edges[0]}, prefix="minimum_")
        variables |= datasets.described(study, {name: edges[-1]}, prefix="maximum_")
        variables |= datasets.described(study, {name: edges}, f"edge_{name}", prefix="edges_")
        variables[f"histogram_{name}"] = unitless((f"bin_{name}",), counts, f"designs in each bin of {name}")
    return variables


def _maps(study: Study, job: Job, summary: Summary) -> dict[str, Any]:
    variables: dict[str, Any] = {}
    objective = job.spec.objective
    for number, sides in enumerate(job.spec.maps):
        dims, shape = tuple(dict(sides)), tuple(dict(sides).values())
        for name in dims:
            variables[name] = datasets.side(study, name, job.designs.factors[name], job.designs.side_values(name))
        designs, feasible, score = (summary[f"{key}/{number}"].reshape(shape) for key in MAP_KEYS)
        share = np.divide(feasible, designs, out=np.full(shape, np.nan), where=designs > 0)
        variables[f"share_{'__'.join(dims)}"] = unitless(
            dims, share, "feasible share of the designs, over all other factors"
        )
        if objective:
            score = np.where(score >= np.finfo(score.dtype).max / 2, np.inf, score).astype(float)
            best = np.where(feasible > 0, objective.sign * score, np.nan)
            attributes = study.model.schema.variable(objective.output).attributes()
            variables[f"objective_{'__'.join(dims)}"] = dims, best, attributes
    return variables


def _with_screening_errors(
    dataset: xr.Dataset, job: Job, pilot: Mapping[str, np.ndarray], doubts: Sequence[Diagnostic]
) -> xr.Dataset:
    """How far float32 is from float64 on the pilot sample: each output's median and largest relative error."""
    exact, rough = (batches.plain(program, pilot, job.outputs) for program in (_exact(job), job.program))
    variables, warnings = {}, []
    for name, truth in exact.items():
        if 1 < job.program.model.schema.variable(name).ceiling < np.inf:
            truth, rough[name] = (
                np.minimum(truth, BEYOND_FLOAT32),
                np.minimum(rough[name].astype(float), BEYOND_FLOAT32),
            )
        same = (truth == rough[name]) | (np.isnan(truth) & np.isnan(rough[name]))
        with np.errstate(all="ignore"):
            relative = abs(rough[name] - truth) / np.maximum(abs(truth), abs(rough[name]))
        errors = np.where(same, 0, np.nan_to_num(relative, nan=1))
        for kind, error in (("median", np.median(errors)), ("largest", errors.max())):
            variables[f"{kind}_error_{name}"] = unitless((), error, f"{kind} relative error of {name} in float32")
        if (share := np.mean(errors > FAR_OFF)) > FAR_OFF:
            text = f"float32 gets {name} wrong in {share:.0%} of a sample, so it may miss winners. Use float64."
            warnings.append(Diagnostic("float32", name, text))
    return dataset.assign(variables).assign_attrs(as_attributes([*warnings, *doubts]))


def _doubts_of_winners(job: Job, costs: np.ndarray, winners: Rechecked, best: int) -> Iterator[Diagnostic]:
    """Where float32, by its own `costs`, may have dropped a design that float64 would have listed."""
    (kept, values), objective, is_cut = winners, job.spec.objective, len(costs) == job.spec.best
    if len(costs) and len(kept) <= best and (is_cut or not len(kept)):
        yield _too_coarse("best", f"float64 rejects {len(costs) - len(kept):,} of its {len(costs):,} best designs")
    elif is_cut and objective:
        exact = np.sort(objective.sign * values[objective.output])
        if np.isclose(costs[-1], exact[best - 1], UNRESOLVED, 0) and not np.isclose(exact[0], exact[-1], 1e-12, 0):
            yield _too_coarse("best", f"it can't rank the best designs by {objective.output}, so it may miss winners")


def _too_coarse(subject: str, cause: str) -> Diagnostic:
    return Diagnostic("float32", subject, f"float32 is too coarse here: {cause}. Use float64.")
