"""A user's program that follows a sweep's progress, cancels one, and gives the optimiser a time limit."""

import jaxfilt
from jaxfilt import Cancelled, Factor, Goal, Monitor, Study


def follow_and_cancel():
    study = Study(lambda x: {"y": (x["a"] - 0.25) ** 2}, {"a": Factor(0, 1, points=50)}, Goal(minimize="y"))
    events = []
    with Monitor(on_progress=events.append):
        jaxfilt.sweep(study)
    assert [events[-1].stage, events[-1].done, events[-1].total] == ["Sweeping", 50, 50]

    with Monitor() as monitor:
        monitor.cancel()
        try:
            jaxfilt.sweep(study)
        except Cancelled:
            pass
        else:
            raise AssertionError("a cancelled sweep ran")

    best = jaxfilt.optimize(study, starts=4, max_time="1 h", progress=False)
    assert abs(best.inputs["a"] - 0.25) < 1e-6
