"""What every fit gives."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxfilt.common.diagnostics import Diagnostic, as_attributes, parted
from jaxfilt.common.variables import Variable
from jaxfilt.explore.datasets import stamp, unitless
from jaxfilt.explore.regression import CONFIDENCE, Estimate
from jaxfilt.io.log import Log
from jaxfilt.study.study import Study


class Series(NamedTuple):
    """One quantity's readings against another's."""

    label: str
    axis: tuple[str, Variable]
    quantity: tuple[str, Variable]
    at: np.ndarray
    measured: np.ndarray
    has_tare: bool = False  # whether the readings are of filtrate, and all off by an amount that the fit has to find


class RankedLaw(NamedTuple):
    """A blocking law, and how far its corrected Akaike criterion lies above the best law's."""

    law: str
    delta_aic: float
    parameters: dict[str, Estimate]


@dataclass(frozen=True, kw_only=True)
class Fit:
    """What a fit found.

    Attributes
    ----------
    parameters
        Each one's `value`, and the `low` and `high` ends of its 95 % interval, in SI.
    warnings
        Texts, each with a `code` and a `subject`.
    notes
        How the files were understood.
    dataset
        The readings, the fitted values and the residuals.
    study
        From `fit`, the calibrated study.
    ranking
        From `fit_blocking`, each `law` with its `delta_aic` and its `parameters`, from the best.
    derived
        From `fit_blocking`, what follows from the fits: `vmax`, and the `clean_flux` and `batch_flux`, where known.
        From `fit_cake`, how the medium's resistance follows the pressure.

    Examples
    --------
    >>> from jaxfilt import fit_blocking
    >>> found = fit_blocking({"time": [0, 100, 200, 300], "pressure_drop": [1e4, 2e4, 3e4, 4e4]})
    >>> round(found.parameters["cake_rate"].value, 4)
    0.01
    """

    parameters: dict[str, Estimate]
    warnings: list[Diagnostic]
    notes: list[str] = field(repr=False)
    dataset: xr.Dataset = field(repr=False)
    study: Study | None = None
    ranking: list[RankedLaw] = field(default_factory=list, repr=False)
    derived: dict[str, Estimate] = field(default_factory=dict, repr=False)

    def _repr_html_(self) -> str:
        from jaxfilt.report import notebook

        return notebook.fit(self.dataset)


def notes_of(logs: Sequence[Log]) -> list[str]:
    """How each file was understood."""
    notes = {f"{log.name}: {note}": note for log in logs for note in log.notes}
    return [
        Diagnostic(own.code, own.subject, text) if isinstance(own, Diagnostic) else text for text, own in notes.items()
    ]


def finished(
    title: str,
    parameters: Mapping[str, tuple[Estimate, Variable]],
    series: Sequence[tuple[Series, np.ndarray]],
    warnings: Sequence[Diagnostic],
    notes: list[str],
    derived: Mapping[str, tuple[Estimate, Variable]] = MappingProxyType({}),
    **more: Any,
) -> Fit:
    """A fit, from its estimates and from each series with its fitted values."""
    variables: dict[str, Any] = {"estimate": unitless("estimate", [*Estimate._fields], "value, or end of its interval")}
    variables |= {
        name: ("estimate", [*estimate], kind.attributes())
        for name, (estimate, kind) in {**parameters, **derived}.items()
    }
    for number, (each, fitted) in enumerate(series, 1):
        dim, names = f"reading_{number}", {"label": each.label, "quantity": each.quantity[0]}
        variables[f"at_{number}"] = dim, each.at, each.axis[1].attributes() | {"quantity": each.axis[0]}
        for key, values in (("measured", each.measured), ("fitted", fitted), ("residual", each.measured - fitted)):
            variables[f"{key}_{number}"] = dim, values, each.quantity[1].attributes() | names
    if ranking := more.get("ranking"):
        laws, criteria, _ = map(list, zip(*ranking, strict=True))
        variables["law"] = unitless("law", laws, "blocking law")
        variables["delta_aic"] = unitless("law", criteria, "corrected Akaike criterion above the best")
    notes, of_reading = parted(notes)
    warnings = [*dict.fromkeys([*of_reading, *warnings])]
    lists = {"parameters": json.dumps([*parameters]), "notes": json.dumps(notes), **as_attributes(warnings)}
    lists |= {"derived": json.dumps([*derived])} if derived else {}
    more["derived"] = {name: estimate for name, (estimate, _) in derived.items()}
    attributes = stamp("fit") | lists | {"title": title, "series": len(series), "confidence": CONFIDENCE}
    estimates = {name: estimate for name, (estimate, _) in parameters.items()}
    dataset = xr.Dataset(variables, attrs=attributes)
    return Fit(parameters=estimates, warnings=warnings, notes=notes, dataset=dataset, **more)
