"""Finding the stretches of a log in which nothing was filtered: before the flow starts, and after it stops.

Filtration changes smoothly, while a pump or a valve makes a corner in the filtrate, and a step in the flow or the
pressure. Each function looks for one such shape that stands clear of the scatter. All take readings at rising times.
"""

import numpy as np

from jaxfilt.calibration.smooth_curve import fit_smooth_curve

CLEAR = 6  # times the scatter
ABRUPT = 5  # times the pace of the neighbouring readings
TRICKLE = 0.2  # of the flow beside it, below which a stretch is idle
LEAST_LOST = 0.003  # of the filtrate's range: what an idle stretch must have failed to pass, to matter
LEAST_JUMP = 0.02  # of the filtrate's range
NEIGHBOURS = 5  # readings
WINDOW = 20  # readings after a step, which show the usual pace
FEWEST_READINGS = 6


def estimate_scatter(values: np.ndarray) -> float:
    """Estimate the standard deviation of the noise from second differences, or else from the readings' rounding."""
    bends = np.abs(np.diff(values, 2))
    real_bends = bends[bends > 1e-9 * np.ptp(values)]
    # A step or a corner makes up to two bends. Any beyond those of a start and a stop come from the last digit.
    last_digit = real_bends.min() if len(real_bends) > 4 else 0.0
    return float(max(1.4826 * np.median(bends) / np.sqrt(6), last_digit / 2, 1e-9 * np.ptp(values)))


def _remove_spikes(values: np.ndarray) -> np.ndarray:
    """Replace each reading by the median of itself and its two neighbours."""
    from scipy.ndimage import median_filter

    return median_filter(values, 3, mode="nearest")


def find_jump(time: np.ndarray, volume: np.ndarray) -> int | None:
    """Return the first reading after the last lasting jump in the filtrate, as when a vessel is put on the balance."""
    steps, lengths = np.diff(_remove_spikes(volume)), np.diff(time)
    if len(time) < FEWEST_READINGS or not steps.any():
        return None
    least = max(LEAST_JUMP * np.ptp(volume), ABRUPT * np.median(np.abs(steps[steps != 0])))
    scatter = estimate_scatter(volume)
    least = max(least, 2 * CLEAR * scatter)
    rates = np.divide(steps, lengths, out=np.zeros(len(steps)), where=lengths > 0)
    for index in np.flatnonzero(steps > least)[::-1].tolist():
        after, before = slice(index + 1, index + 1 + NEIGHBOURS), slice(max(index - NEIGHBOURS, 0), index)
        beside = [*steps[after], np.median(steps[before]) if index >= NEIGHBOURS else 0.0]
        # A filter that plugs at once has a large first step too, but then its flow dies away within a few readings.
        still_to_pass = volume[-1] - volume[index + 1]
        if index < NEIGHBOURS and still_to_pass < 3 * max(beside) + CLEAR * scatter:
            continue
        # A long wait between two readings makes a large step too, but not a large rate.
        if steps[index] > ABRUPT * max(beside) and rates[index] > ABRUPT * rates[after].max(initial=0):
            return index + 1
    return None


def _find_corner(time: np.ndarray, values: np.ndarray) -> int | None:
    """Return the last reading of a flat stretch that a steady rise follows."""
    if len(time) < FEWEST_READINGS:
        return None
    smooth, scatter = _remove_spikes(values), estimate_scatter(values)
    height = smooth.max() - smooth[0]
    if not height > 2 * CLEAR * scatter:
        return None
    # The pace of the early rise is taken between two levels that lie clear of the flat stretch.
    low, high = (int(np.argmax(smooth > smooth[0] + share * height)) for share in (0.1, 0.3))
    low = min(low, high - 1)
    if not time[high] > time[low]:
        return None
    pace = (smooth[high] - smooth[low]) / (time[high] - time[low])
    # A line of half that pace gains on the readings up to the corner, and loses after it.
    corner = int(np.argmax(pace / 2 * time[:high] - smooth[:high]))
    expected = pace * (time[corner] - time[0])
    is_flat = smooth[corner] - smooth[0] < TRICKLE * expected
    return corner if is_flat and expected > max(CLEAR * scatter, LEAST_LOST * height) else None


def find_start_of_rise(time: np.ndarray, values: np.ndarray) -> float | None:
    """Return when a series that was flat begins to rise, which may be between two readings."""
    corner = _find_corner(time, values)
    if corner is None:
        return None
    level, scatter = np.median(values[max(corner - WINDOW, 0) : corner]), estimate_scatter(values)
    if values[corner] > level + CLEAR * scatter:  # the rise has only just begun there
        corner -= 1
    # A line through enough of the first rising readings to average their scatter is followed back to that level.
    count = int(np.argmax(values[corner + 1 :] > level + 5 * CLEAR * scatter)) + 1
    rising = slice(corner + 1, corner + 1 + max(count, 2))
    if np.ptp(time[rising]) == 0:
        return float(time[corner])
    slope, at_corner = np.polyfit(time[rising] - time[corner], values[rising], 1)
    step = time[corner + 1] - time[corner]
    delay = (level - at_corner) / slope if slope > 0 else 0.0
    reach = step * max(count // 8, 1)  # within which the scatter may have moved the corner
    start = time[corner] + np.clip(delay, -reach if count > 2 else 0, reach)
    nearest = time[np.abs(time - start).argmin()]
    return float(nearest if abs(nearest - start) <= step / 5 else start)


def find_end_of_rise(time: np.ndarray, volume: np.ndarray) -> int | None:
    """Return the last reading before the filtrate stops short. A filter that plugs slows down smoothly instead."""
    corner = _find_corner(-time[::-1], -volume[::-1])
    if corner is None:
        return None
    last = len(time) - 2 - corner  # the flow may have stopped at any time after this one
    if last < FEWEST_READINGS - 2 or time[last] == time[0]:
        return None
    elapsed = time - time[0]
    whole = fit_smooth_curve(elapsed, volume).mean_square
    running = fit_smooth_curve(elapsed[: last + 1], volume[: last + 1]).mean_square
    share = (last + 1) / len(time)
    with_corner = share * running + (1 - share) * np.var(volume[last + 1 :])
    return last if whole > 2 * with_corner else None


def find_pause(time: np.ndarray, volume: np.ndarray) -> int | None:
    """Return the last reading before the filtrate stands still for a while, and then goes on."""
    reach = max(len(time) // 30, 3)
    gains, lengths = volume[reach:] - volume[:-reach], time[reach:] - time[:-reach]
    if len(gains) < FEWEST_READINGS or not (lengths > 0).all():
        return None
    flows = _remove_spikes(gains / lengths)
    # The lesser of the highest flows before and after is what would have passed without a pause.
    expected = np.minimum(np.maximum.accumulate(flows), np.maximum.accumulate(flows[::-1])[::-1])
    least = max(2 * CLEAR * estimate_scatter(volume), LEAST_LOST * np.ptp(volume))
    is_paused = (flows < TRICKLE / 2 * expected) & (expected * lengths > least)
    return max(int(np.argmax(is_paused)) - 1, 0) if is_paused.any() else None


def find_step_up(time: np.ndarray, values: np.ndarray, ratio: float = 2.0) -> int | None:
    """Return the first settled reading after a flow or a pressure steps up from idle to over `ratio` times that level.

    A step that takes many readings is looked for in the medians of ever larger blocks of them.
    """
    block = 1
    while len(time) // block >= (FEWEST_READINGS if block == 1 else 2 * WINDOW):
        whole = len(time) // block * block
        block_times, medians = (np.median(series[:whole].reshape(-1, block), axis=1) for series in (time, values))
        settled = _find_step_up(block_times, medians, ratio)
        if settled is not None:
            return settled * block
        block *= 3
    return None


def _find_step_up(time: np.ndarray, values: np.ndarray, ratio: float) -> int | None:
    smooth, scatter = _remove_spikes(values), estimate_scatter(values)
    level = smooth[0]
    departed = int(np.argmax(smooth > level + max(CLEAR * scatter, TRICKLE * abs(level))))
    if not 0 < departed < len(time) - 3:
        return None
    # The step lasts while the readings rise faster than they usually do afterwards.
    following = slice(departed, departed + WINDOW)
    steps = np.diff(smooth[following])
    settled = departed + int(np.argmax(steps <= 2 * (max(np.median(steps), 0) + scatter)))
    running = slice(settled, settled + NEIGHBOURS)
    if settled - departed > max(departed, 3) or np.ptp(time[running]) == 0:
        return None
    pace = max(np.polyfit(time[running] - time[settled], smooth[running], 1)[0], 0)
    before = np.median(smooth[max(departed - NEIGHBOURS, 0) : departed])
    height = np.median(smooth[settled : settled + 3]) - before
    # One or two low readings prove less than a flat stretch of them does.
    smooth_rise = (ABRUPT if departed < 3 else 3) * pace * (time[settled] - time[departed - 1])
    # A gauge's scatter may grow with its reading.
    scatter = max(scatter, estimate_scatter(values[following]))
    is_abrupt = height > smooth_rise + CLEAR * scatter
    was_flat = before - level < TRICKLE * height
    return settled if is_abrupt and was_flat and height > (ratio - 1) * abs(before) else None


def find_step_down(time: np.ndarray, values: np.ndarray) -> int | None:
    """Return the last settled reading before a flow or a pressure steps down to next to nothing."""
    from_end = find_step_up(-time[::-1], values[::-1])
    if from_end is None:
        return None
    last = len(time) - 1 - from_end
    return last if np.median(values[last + 1 :]) < TRICKLE * values[last] else None


def find_rise_from_zero(time: np.ndarray, pressure: np.ndarray) -> float | None:
    """Return when a pressure that stood at 0 begins to rise without a step, as over a cake on an open cloth."""
    start = find_start_of_rise(time, pressure)
    if start is None or np.count_nonzero(time < start) < FEWEST_READINGS:
        return None
    # A filter that clogs late has a flat start too, but its pressure is above 0, and creeps up.
    first, _, last = (np.median(third) for third in np.array_split(pressure[time < start], 3))
    return start if max(abs(first), abs(last)) < LEAST_LOST * np.ptp(pressure) else None
