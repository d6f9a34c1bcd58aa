"""Fits and size distributions as short tables."""

import numpy as np
import xarray as xr

from jaxfilt.common.variables import number_text
from jaxfilt.report.values import Table, kind_of, listed, texts_of


def size_classes(sizes: xr.Dataset) -> Table:
    """The classes that a study would use."""
    columns = [texts_of(sizes[name]) for name in ("lower_edge", "upper_edge", "size_class", "share")]
    return Table("Classes", ("from", "to", "diameter", "share"), list(zip(*columns, strict=True)))


def tables_of(fit: xr.Dataset) -> list[Table]:
    """The parameters, the size of the residuals, and any ranking of laws."""
    parameters = [_parameter(fit[name]) for key in ("parameters", "derived") for name in listed(fit, key)]
    laws = zip(fit["law"].values.tolist(), fit["delta_aic"].values, strict=True) if "law" in fit.dims else ()
    residuals = [_residuals(fit[f"residual_{at + 1}"]) for at in range(fit.attrs["series"])]
    return [
        Table("Parameters", ("name", "value", "95 % interval", "meaning"), parameters),
        Table("Residuals", ("series", "quantity", "readings", "root mean square"), residuals),
        Table("Laws, from the best", ("law", "ΔAICc"), [(law, number_text(round(delta, 1))) for law, delta in laws]),
    ]


def _parameter(estimate: xr.DataArray) -> tuple[str, ...]:
    value, low, high = map(kind_of(estimate[0]).text, estimate.values.tolist())
    return str(estimate.name), value, f"{low} to {high}", estimate.attrs.get("long_name", "")


def _residuals(residuals: xr.DataArray) -> tuple[str, ...]:
    size = kind_of(residuals).text(float(np.sqrt(np.mean(residuals.values**2))))
    return residuals.attrs["label"], residuals.attrs["quantity"], f"{residuals.size:,}", size
