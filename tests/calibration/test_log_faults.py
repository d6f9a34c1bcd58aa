"""Idle time, tares and columns of other streams, on synthetic logs whose laws are known exactly."""

import json
import re
import shlex

import numpy as np
import pytest

import jaxfilt
from jaxfilt import InputError
from jaxfilt.calibration import bench, blocking
from jaxfilt.common.diagnostics import Diagnostic
from jaxfilt.io.tables.measured import ReadOptions
from validation import blind

FLOW, RATE = 5e-7, 2e-3
# A leaf test that passes the filtrate of `cake_filtrate`.
LEAF = {"area": 0.01, "pressure": 1e5, "viscosity": 1e-3, "solids": 20.0}
CAKE = {"specific_resistance": 4e12, "medium_resistance": 2e12}


def cake_filtrate(time):
    """Return the filtrate of the cake law, which is 0 before time 0."""
    return FLOW * (np.sqrt(1 + 2 * RATE * np.maximum(time, 0)) - 1) / RATE


def readings(quantity, time):
    """Return a column of a test that is idle before time 0."""
    if quantity == "filtrate":
        return cake_filtrate(time) + 1.8e-4
    growth = RATE * np.maximum(time, 0)
    running = 2e4 * (1 + growth) if quantity == "pressure_drop" else FLOW / np.sqrt(1 + 2 * growth)
    return running * (time >= 0)


def noisy(values, share, seed=0):
    return values + np.random.default_rng(seed).normal(0, share * np.ptp(values), len(values))


def prepare(source, **options):
    """Do all that comes before a blocking fit, which is cheap, and return its series and its warnings."""
    conditions = bench.Conditions({}, (), bare_is_si=True)
    log, series = blocking._series(bench.bench_log(source, ReadOptions(**options), conditions, True), conditions)
    return series, [note for note in log.notes if isinstance(note, Diagnostic)]


def read_offer(source, option):
    """Return the seconds that the refusal of a log offers for an option."""
    with pytest.raises(InputError, match=option) as refusal:
        prepare(source)
    return float(re.search(rf'{option} "(\S+) s"', str(refusal.value))[1])


def values(fit):
    return {name: estimate.value for name, estimate in fit.parameters.items()}


@pytest.fixture
def write(tmp_path):
    def write(columns):
        rows = (",".join(f"{cell:.10g}" for cell in row) for row in zip(*columns.values(), strict=True))
        (tmp_path / "run.csv").write_text("\n".join([",".join(columns), *rows]))
        return tmp_path / "run.csv"

    return write


@pytest.mark.parametrize("quantity", ["filtrate", "flow", "pressure_drop"])
@pytest.mark.parametrize("idle", [150, 600, 5000])
@pytest.mark.parametrize(("noise", "within"), [(0, 0), (1e-3, 3), (5e-3, 20)])
def test_idle_time_at_the_start_is_refused_with_the_time_at_which_it_ends(quantity, idle, noise, within):
    time = np.arange(0.0, idle + 1800, 10)
    log = {"time": time, quantity: noisy(readings(quantity, time - idle), noise)}
    start = read_offer(log, "--start")
    assert start == pytest.approx(idle, abs=within)
    assert prepare(log, start=start)[1] == []


def test_a_flow_that_starts_between_two_readings_is_placed_between_them():
    time = np.arange(0.0, 2400, 30)
    assert read_offer({"time": time, "filtrate": cake_filtrate(time - 615)}, "--start") == pytest.approx(615, abs=1)


def test_a_pressure_that_takes_many_readings_to_come_up_starts_when_it_is_up():
    time = np.arange(0.0, 900, 0.2)
    pressure = readings("pressure_drop", np.maximum(time - 300, 0)) * np.clip((time - 290) / 10, 0, 1)
    assert read_offer({"time": time, "pressure_drop": noisy(pressure, 3e-3)}, "--start") == pytest.approx(300, abs=4)


@pytest.mark.parametrize("quantity", ["filtrate", "flow"])
@pytest.mark.parametrize("idle", [200, 3000])
def test_idle_time_at_the_end_is_refused_with_the_time_at_which_it_starts(quantity, idle):
    time = np.arange(0.0, 1800 + idle, 10)
    column = (
        cake_filtrate(np.minimum(time, 1800)) if quantity == "filtrate" else readings("flow", time) * (time <= 1800)
    )
    log = {"time": time, quantity: noisy(column, 1e-3)}
    end = read_offer(log, "--end")
    assert 1770 <= end <= 1800
    assert prepare(log, end=end)[1] == []


def test_a_short_idle_time_and_one_after_the_users_own_start_are_warnings():
    time = np.arange(0.0, 2400, 10)
    (warning,) = prepare({"time": time, "filtrate": cake_filtrate(time - 40)})[1]
    assert warning.code == "idle-time"
    assert '--start "40 s"' in warning
    (warning,) = prepare({"time": time, "filtrate": cake_filtrate(time - 600)}, start="2 min")[1]
    assert '--start "600 s"' in warning


def test_a_pause_and_a_step_from_a_static_head_are_warnings():
    time = np.arange(0.0, 2400, 10)
    paused = cake_filtrate(np.minimum(time, 800) + np.maximum(time - 1200, 0))
    assert '--end "790 s"' in prepare({"time": time, "filtrate": noisy(paused, 1e-4)})[1][0]
    pressure = np.maximum(readings("pressure_drop", time - 500), 1.2e4)
    assert '--start "500 s"' in prepare({"time": time, "pressure_drop": noisy(pressure, 1e-3)})[1][0]


def test_a_logged_flow_starts_a_run_at_constant_flow_after_any_length_of_idle_time():
    time = np.arange(0.0, 2400, 10)
    pressure, flow = readings("pressure_drop", time - 1800), noisy(FLOW * (time >= 1800), 0.01)
    series, _ = prepare({"time": time, "pressure_drop": pressure, "flow": flow})
    assert series.measured == pytest.approx(readings("pressure_drop", series.at))


def test_a_cake_that_is_idle_under_no_pressure_is_refused():
    time = np.arange(0.0, 2400, 10)
    log = {"time": time, "filtrate": cake_filtrate(time - 600), "pressure_drop": 1e5 * (time >= 600)}
    with pytest.raises(InputError, match='--start "600 s"'):
        jaxfilt.fit_cake(log, LEAF)


def test_a_pressure_that_is_switched_on_and_held_is_no_run_at_constant_flow():
    time = np.arange(0.0, 1500, 10)
    log = {"time": time, "flow": readings("flow", time - 600), "pressure_drop": 1e5 * (time >= 600)}
    assert prepare(log, start=read_offer(log, "--start"))[0].quantity[0] == "flow"


@pytest.mark.parametrize("count", [8, 60, 1000])
@pytest.mark.parametrize("noise", [0, 1e-3, 1e-2])
@pytest.mark.parametrize("extent", [0.3, 3, 10])
def test_a_clean_log_gets_no_warning_however_far_its_filter_plugs(count, noise, extent):
    time = np.arange(1.0, count + 1)
    age = extent * time / count
    columns = [
        ("filtrate", 1 - np.exp(-age)),
        ("filtrate", np.sqrt(1 + 2 * age) - 1),
        ("flux", np.exp(-age)),
        ("pressure_drop", 1 + age),
        ("pressure_drop", np.exp(age)),
    ]
    for seed, (quantity, column) in enumerate(columns):
        assert prepare({"time": time, quantity: noisy(column, noise, seed)})[1] == []


def test_real_runs_get_no_warning_and_no_tare(data):
    pandas = pytest.importorskip("pandas")
    for file, run_column, columns in [
        ("mccabe_caco3_five_pressures", "dP_psi", {"time": "t_s", "filtrate": "V_L"}),
        ("e2metrix_ceramic_mf", "run", {"time": "time [s]", "filtrate": "filtrate_per_area [L/m^2]"}),
        ("e2metrix_ceramic_mf", "run", {"time": "time [s]", "flux": "flux [L/m^2/h]"}),
        ("phme20_clogging", "run", {"time": "time [s]", "pressure_drop": "pressure_drop [psi]"}),
        ("esslingen_air_loading", "run", {"time": "time [s]", "pressure_drop": "pressure_drop [Pa]"}),
    ]:
        for label, run in pandas.read_csv(data / f"{file}.csv").groupby(run_column):
            series, warnings = prepare({name: run[heading] for name, heading in columns.items()})
            assert warnings == [], (file, label)
            assert not series.has_tare, (file, label)


@pytest.mark.parametrize("first", [0.012, 5, 60])
@pytest.mark.parametrize("tare", [3.1e-4, 1e-5, -5e-5])
def test_a_tare_is_found_whatever_the_first_time(first, tare):
    time = first + np.arange(0.0, 600, 10)
    series, _ = prepare({"time": time, "filtrate": cake_filtrate(time) + tare})
    assert series.has_tare
    assert series.measured == pytest.approx(cake_filtrate(time), abs=2e-7)


@pytest.mark.parametrize(("first", "options"), [(30, {}), (0, {"start": "95 s"})])
def test_a_cake_is_fitted_with_its_tare(first, options):
    time = first + np.arange(0.0, 900, 30)
    log = {"time": time, "filtrate": cake_filtrate(time - 95 * bool(options)) + 3.1e-4}
    fit = jaxfilt.fit_cake(log, LEAF, **options)
    assert values(fit) == pytest.approx(CAKE, rel=1e-6)
    assert fit.warnings == []


def test_a_vessels_weight_by_a_wall_clock_is_warned_of_in_a_cake(tmp_path):
    rows = (f"09:{minute:02}:00,{1e3 * cake_filtrate(60.0 * minute) + 0.31}" for minute in range(20))
    (tmp_path / "run.csv").write_text("\n".join(["time,V [L]", *rows]))
    assert "use --start 0" in jaxfilt.fit_cake(tmp_path / "run.csv", LEAF).warnings[0]
    assert values(jaxfilt.fit_cake(tmp_path / "run.csv", LEAF, start="0")) == pytest.approx(CAKE, rel=1e-6)


@pytest.mark.slow
def test_a_study_is_fitted_between_a_start_and_an_end_with_its_tare():
    text = blind.WATER + blind.COLUMN.format(density=2500, size=2, grain=0.5, porosity=0.4, thickness=0.1)
    study = blind.study_of(text, {"area": 0.01, "concentration": "0.1 mg/L"})
    time = np.arange(0.0, 900, 20)
    log = {"time": time, "filtrate": 0.01 * 2e-3 * np.clip(time - 210, 0, 500) + 4e-3}
    with pytest.raises(InputError, match='--start "210 s" --end "680 s"'):
        jaxfilt.fit(study, log, "velocity")
    assert values(jaxfilt.fit(study, log, "velocity", start=210, end=680)) == pytest.approx({"velocity": 2e-3}, 1e-6)


@pytest.mark.parametrize("off_the_balance", [[4.0], [0.0, 0.0, 0.0], [0.0, 150.0]])
def test_a_vessel_that_is_put_on_late_is_refused_with_the_rows_that_follow(write, off_the_balance):
    time = np.arange(0.0, 600, 5)
    millilitres = 1e6 * cake_filtrate(time) + 310
    millilitres[: len(off_the_balance)] = off_the_balance
    file, rows = write({"t [s]": time, "V [mL]": millilitres}), f"{len(off_the_balance) + 2}-121"
    with pytest.raises(InputError, match=f"--rows {rows}"):
        prepare(file)
    series, _ = prepare(file, rows=rows)
    assert series.measured == pytest.approx(cake_filtrate(series.at), abs=1e-8)


def test_a_jump_late_in_a_run_is_refused_with_an_end_before_it():
    time = np.arange(0.0, 600, 5)
    assert 385 <= read_offer({"time": time, "filtrate": cake_filtrate(time) + 1e-4 * (time >= 400)}, "--end") < 400


def test_a_time_that_counts_from_long_before_the_run_needs_a_start():
    time = np.arange(0.0, 600, 10)
    log = {"time": time + 34560, "pressure_drop": readings("pressure_drop", time)}
    assert read_offer(log, "--start") == 34560
    assert prepare(log, start=0)[0].at[0] == 34560
    assert '--start "300 s"' in prepare(log | {"time": time + 300})[1][0]
    assert prepare({"time": time + 3000, "filtrate": cake_filtrate(time + 3000)})[1] == []


@pytest.mark.parametrize("heading", ["Pump rate [L/h]", "Feed tank volume [L]", "Reagent mass [g]"])
def test_a_column_of_another_stream_is_named_with_the_columns_to_keep(write, heading):
    time = np.arange(0.0, 3000, 30)
    other = {"P": np.full(100, 40.0), "F": 50 - 1e3 * cake_filtrate(time), "R": time / 10}[heading[0]]
    file = write({"t [s]": time, heading: other, "Flux [m/s]": readings("flow", time) / 0.01})
    conditions = bench.Conditions({"fluid_density": 1000}, ["fluid_density"], bare_is_si=True)
    warning = bench.bench_log(file, ReadOptions(), conditions, one_run=True).notes[-1]
    assert f'If 2 "{heading}" is something else, use --use-columns 1,3.' in warning
    assert prepare(file, use_columns="1,3")[0].quantity[0] == "flux"


def test_columns_of_one_stream_agree(write):
    time = np.arange(0.0, 3000, 30)
    columns = {"t [s]": time, "V [m3]": cake_filtrate(time), "Q [m3/s]": noisy(readings("flow", time), 0.05)}
    assert prepare(write(columns))[1] == []


def test_the_controls_are_stored_and_change_the_fingerprint(write, command):
    time = np.arange(0.0, 600, 30)
    write({"t [s]": time, "V [m3]": cake_filtrate(time), "Heater power": time})
    leaf = shlex.split("--set area=100cm^2 --set pressure=1bar --set viscosity=1cP --set solids=20g/L")
    controls = shlex.split('--start 0 --end "9 min" --rows 2-20 --use-columns 1,2')
    plain = command("fit", "cake", "run.csv", *leaf, "--json").json
    cut = command("fit", "cake", "run.csv", *leaf, *controls, "--json").json
    assert cut["file"] != plain["file"]
    for words in ("starts at 0 s and ends at 540 s", "only lines 2-20", "only columns 1, 2"):
        assert words in json.dumps(cut["notes"])
    assert cut["parameters"]["medium_resistance"]["value"] == pytest.approx(2e12, rel=1e-6)


def test_a_control_that_cannot_be_used_is_refused():
    study = jaxfilt.Study(lambda x: {"y": x["k"] * x["x"]}, inputs={"k": 1.0, "x": 1.0})
    arrays = {"x": [1, 2, 3], "y": [2, 4, 6]}
    with pytest.raises(InputError, match="need a column of time"):
        jaxfilt.fit(study, arrays, "k", start=1)
    with pytest.raises(InputError, match="rows goes with a file"):
        jaxfilt.fit(study, arrays, "k", rows="2-3")
