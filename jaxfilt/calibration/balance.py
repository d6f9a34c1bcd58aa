"""A log of filtrate whose vessel was emptied on the way, stitched into one that goes on rising."""

import numpy as np

from jaxfilt.io.log import Log

EMPTIED, JUMP = 0.2, 0.02  # of the readings' range: a fall that shows an emptying, and the least that counts as a jolt
UNUSUAL = 8  # times the usual step


def _emptyings(volume: np.ndarray) -> np.ndarray:
    """Which steps are large falls, or lesser ones that lose most of what there was, and last."""
    falls, held = -np.diff(volume), volume[:-1] - volume.min()
    is_clear = falls > max(JUMP * np.ptp(volume), UNUSUAL * np.median(np.abs(np.diff(falls))))
    stays_down = np.append(volume[2:] < volume[:-2], False)
    return (falls > EMPTIED * np.ptp(volume)) | (is_clear & (falls > held / 2) & stays_down)


def stitched(log: Log) -> Log:
    """Across each emptying, and any jolts around it, the flow is taken to go on as it did on either side."""
    from scipy.ndimage import median_filter

    if not {"time", "filtrate"} <= log.columns.keys():
        return log
    rows = np.flatnonzero(~np.isnan(log.columns["time"] + log.columns["filtrate"]))
    time, volume = log.columns["time"][rows], log.columns["filtrate"][rows]
    steps, lengths = np.diff(volume), np.diff(time)
    if len(steps) < 4 or (lengths < 0).any() or not (is_emptied := _emptyings(volume)).any():
        return log
    reach = max(len(steps) // 100, 1)
    rates = np.divide(steps, lengths, out=np.zeros(len(steps)), where=lengths > 0)
    usual = lengths * median_filter(rates, 4 * reach + 1, mode="mirror")
    is_jump = np.abs(steps - usual) > np.maximum(UNUSUAL * np.abs(usual), JUMP * np.ptp(volume))
    jumps = np.flatnonzero(is_jump | is_emptied)
    filtrate, inside, moments = log.columns["filtrate"].copy(), [], []
    for spell in np.split(jumps, np.flatnonzero(np.diff(jumps) > max(reach // 2, 3)) + 1):
        during = slice(spell[0], spell[-1] + 1)
        moments += [f"{time[during.stop]:g} s"] * bool(steps[during].sum() < steps[is_emptied].max() / 2)
        steps[during] = usual[during]
        inside += [*rows[spell[0] + 1 : during.stop]]
    filtrate[rows] = volume[0] + np.cumulative_sum(steps, include_initial=True)
    said = f"the vessel was emptied at {', '.join(moments)}" if moments else "the balance was jolted"
    left_out = f" {len(inside):,} readings while it was disturbed are left out." * bool(inside)
    log.notes.append(f"{said}, so the filtrate is stitched together at the flow on either side.{left_out}")
    return log._replace(columns=log.columns | {"filtrate": filtrate}).rows(np.delete(np.arange(len(filtrate)), inside))
