"""The tare of a log of filtrate: what its balance or its meter read at time 0.

A reading at time 0 is the tare. Without one, the early readings are followed back to time 0. If they clearly miss 0
there, the tare becomes a parameter of the fit, so that the results don't rest on that extrapolation.
"""

import numpy as np

from jaxfilt.calibration.smooth_curve import fit_smooth_curve
from jaxfilt.explore.regression import Parameter
from jaxfilt.io.log import Log
from jaxfilt.models.measurements import MEASURED

TARE = "tare"  # its name as a parameter
LEAST_TARE, LARGE_TARE = 0.003, 0.05  # of the filtrate's range
FAR_BETTER = 8  # times smaller that the misfit must become, to show a small tare
FALSE_ALARM = 0.002  # the chance that scatter alone passes for a tare
EARLY_READINGS = 12  # that are followed back, at least
IMPOSSIBLE = 5  # times the largest early step, which is more than can have passed before a prompt first reading
MANY_READINGS = 20  # from which all of them fix the tare better than the one at the start does


def _filtrate_readings(log: Log) -> tuple[np.ndarray, np.ndarray]:
    """Return the times and the volumes of the rows that have both, in the order of time."""
    if not {"time", "filtrate"} <= log.columns.keys():
        return np.zeros(0), np.zeros(0)
    time, volume = log.columns["time"], log.columns["filtrate"]
    known = np.flatnonzero(~np.isnan(time + volume))
    order = known[np.argsort(time[known], kind="stable")]
    return time[order], volume[order]


def _take_off(log: Log, tare: float) -> Log:
    return log._replace(columns=log.columns | {"filtrate": log.columns["filtrate"] - tare})


def take_off_reading_at_zero(log: Log) -> Log:
    """Count the filtrate from its reading at time 0, if there is one."""
    time, volume = _filtrate_readings(log)
    if not len(time) or time[0] != 0 or volume[0] == 0:
        return log
    reading = MEASURED["filtrate"].text(volume[0])
    log.notes.append(f"the filtrate reads {reading} at time 0, and that tare is taken off.")
    return _take_off(log, volume[0])


def allow_for_tare(log: Log) -> Log:
    """Mark a log whose tare the fit has to find, and take a first estimate of it off."""
    time, volume = _filtrate_readings(log)
    if len(time) < 3 or time[0] < 0 or time[1] == time[-1]:
        return log
    is_started_by_user = log.window.start is not None
    if time[0] == 0:
        return log._replace(has_tare=is_started_by_user and len(time) >= MANY_READINGS)
    if not (is_started_by_user or shows_tare(time, volume)):
        return log
    early = _early_readings(volume)
    tare = fit_smooth_curve(time[early], volume[early]).zero
    reading = MEASURED["filtrate"].text(tare, 3)
    log.notes.append(f"the filtrate would read about {reading} at time 0. That tare is fitted too, and taken off.")
    return _take_off(log, tare)._replace(has_tare=True)


def _early_readings(volume: np.ndarray) -> slice:
    """Choose the readings to follow back: those of the first half of the filtrate, and at least a dozen."""
    halfway = int(np.argmax(volume > (volume[0] + volume.max()) / 2))
    return slice(max(EARLY_READINGS, halfway))


def shows_tare(time: np.ndarray, volume: np.ndarray) -> bool:
    """Tell whether the filtrate, followed back from its first readings, clearly misses 0 at time 0."""
    from scipy import stats

    # A few readings can't show a tare by their scatter, but the first may be out of all proportion to the next.
    is_first_prompt = time[0] <= 1.01 * (time[1] - time[0])
    if is_first_prompt and abs(volume[0]) > IMPOSSIBLE * np.abs(np.diff(volume[:EARLY_READINGS])).max():
        return True
    early = _early_readings(volume)
    free = fit_smooth_curve(time[early], volume[early])
    held = fit_smooth_curve(time[early], volume[early], through_zero=True)
    freedom, size = free.readings - 3, abs(free.zero)
    if freedom < 1 or size <= LEAST_TARE * np.ptp(volume):
        return False
    gain = (held.mean_square - free.mean_square) * freedom
    if gain <= stats.f.isf(FALSE_ALARM, 1, freedom) * free.mean_square:
        return False
    # A real test starts a little unevenly, which shifts the curve by a part of its first reading. That is no tare.
    is_large = size > LARGE_TARE * np.ptp(volume) or size > abs(volume[0] - free.zero)
    return is_large or held.mean_square > FAR_BETTER**2 * free.mean_square


def tare_parameter(volume: np.ndarray) -> Parameter:
    """Make the parameter for what is left of the tare in these readings."""
    return Parameter(0.0, MEASURED["filtrate"], unit=0.01 * float(np.ptp(volume)) or 1.0, may_vanish=True)
