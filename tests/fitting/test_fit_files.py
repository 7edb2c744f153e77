"""Data files as people save them: each gives the clean file's record, or says what it leaves in doubt."""

import datetime
import functools

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import polympc
from polympc.config.document import Document, Entry
from polympc.config.tables import DataTable, TableSettings, rows
from polympc.config.units import Unit
from polympc.fitting.problem import read_fit
from polympc.reactors.settings import read_reactor

CLEAN = "time [s],heater [%],temp [degC],X\n0,50,60.5,\n90,50,61,0.25\n90,20,61,\n1200,20,62.25,0.5\n"
COLUMNS = {"time": "time", "outputs": {"T": "temp", "conversion": "X"}, "inputs": {"u": "heater"}}
NUMBERED = {"time": 1, "outputs": {"T": 3, "conversion": 4}, "inputs": {"u": 2}, "units": {"u": "%", "T": "degC"}}
EXPECTED = [[0, 0.5, 333.65, np.nan], [90, 0.5, 334.15, 0.25], [90, 0.2, 334.15, np.nan], [1200, 0.2, 335.4, 0.5]]
HEADER, BODY = CLEAN.split("\n", 1)
STACKED = f"label,{HEADER}\n" + "".join(f"{label},{line}\n" for label in "AB" for line in BODY.split())


@functools.cache
def reactor():
    return read_reactor(Entry("mma_solution"))


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Each run as rows of time, input and outputs."""
    monkeypatch.chdir(tmp_path)

    def call(content, **keys):
        if content is not None:
            (tmp_path / "log").write_bytes(content if isinstance(content, bytes) else content.encode())
        block = {"data": "log", "estimate": ["f"]} | COLUMNS | keys
        runs = read_fit(Document.of({"fit": block}).root, reactor()).runs
        return [np.column_stack([run.times, run.driven["u"][0], run.measured]) for run in runs]

    return call


def is_clean(found):
    return found == approx(np.array(EXPECTED), nan_ok=True)


def timed(*stamps, name="time"):
    lines = (f"{stamps[i]},{line.partition(',')[2]}" for i, line in zip((0, 1, 1, 2), BODY.split(), strict=True))
    return "\n".join([HEADER.replace("time [s]", name), *lines])


VARIANTS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "comma and space": CLEAN.replace(",", ", ").replace("\n", "\r\n").rstrip(),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": '"'
    + CLEAN.replace(",", '";"').replace(".", ",").replace(";", ",").replace("\n", '"\n"')[:-1],
    "thousands": CLEAN.replace("1200", '"1,200"'),
    "thousands with points": CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200,0"),
    "spaces": CLEAN.replace(",\n", ",NaN\n").replace(",", " "),
    "aligned": "".join("".join(f"{cell:>14}" for cell in line.split(",")) + "\n" for line in CLEAN.splitlines()),
    **{name: CLEAN.replace("degC", "°C").encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")},
    "titles": f"sep=,\nRig,2,Batch,7\nStarted:,2025-03-01\n\n{CLEAN}\n,,,\nEnd of log\n",
    "units row": "time,heater,temp,X\ns,%,°C,-\n" + BODY,
    "units row with a 1": "time,heater,temp,X\n(s),(%),(C),1\n" + BODY,
    "index": "".join(f"{i - 1 if i else ''},{line}\n" for i, line in enumerate(CLEAN.splitlines())),
    "case and spacing": " TIME (SEC), Heater(%) ,Temp  / °C,x\n" + BODY,
    "suffixes": "time_s,heater_pct,temp_C,X\n" + BODY,
    "units in cells": "time [s],heater,temp,X\n"
    "0,50%,60.5 °C,n/a\n90,50%,61 °C,25%\n90,20%,61 °C,\n1200,20%,62.25 °C,50%",
    "a note over two lines": CLEAN.replace(",X", ",X,note").replace("0.25", '0.25,"first\nsample"'),
    "header repeated": CLEAN.replace("1200", f"{HEADER}\n1200"),
    "held inputs left blank": CLEAN.replace("90,50", "90,").replace("1200,20", "1200,"),
    "minutes": timed(0, 1.5, 20, name="time (min)"),
    "h:mm:ss": timed("0:00:00", "0:01:30", "0:20:00"),
    "mm:ss": timed("0:00", "1:30", "20:00", name="time (mm:ss)"),
    "time of day": timed("23:59:00", "00:00:30", "00:19:00"),
    "AM and PM": timed("11:59:00 AM", "12:00:30 PM", "12:19:00 PM"),
    "ISO with a change of zone": timed(
        "2025-03-30T01:59:00+01:00", "2025-03-30T03:00:30+02:00", "2025-03-30T01:19:00Z"
    ),
    "day first": timed("31.01.2025 23:59:00", "01.02.2025 00:00:30", "01.02.2025 00:19"),
    "through midnight": timed("01/02/2025 23:59:00", "01/03/2025 00:00:30", "01/03/2025 00:19:00"),
    "date column": timed("1-Mar-25,23:59:00", "2-Mar-25,00:00:30", "2-Mar-25,00:19:00", name="date,time"),
    "stamps between spaces": timed("2025-03-01 08:00:00", "2025-03-01 08:01:30", "2025-03-01 08:20:00")
    .replace(",\n", ",NA\n")
    .replace(",", " "),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_variants_give_the_clean_record(name, read):
    (found,) = read(VARIANTS[name])
    assert is_clean(found)


@pytest.mark.parametrize(
    ("content", "words", "keys"),
    [
        (BODY, "no header", NUMBERED),
        (CLEAN.replace(" [degC]", ""), "units: {temp: degC}", {"units": {"temp": "degC"}}),
        (CLEAN.replace(" [%]", ""), "units: {heater: '%'}", {"units": {"u": "%"}}),
        (CLEAN.replace("[degC]", "(core)"), "not a known unit", {"units": {"T": "degC"}}),
        (timed("0:00", "1:30", "20:00"), "units: {time: mm:ss}", {"units": {"time": "mm:ss"}}),
        (timed("0:50:00", "0:51:30", "1:10:00"), "start: first", {"start": "first"}),
        (timed(1.7e9, 1.7e9 + 90, 1.7e9 + 1200), "start: first", {"start": "first"}),
        (timed(-60, 30, 1140), "start: first", {"start": "-1 min"}),
        (f"batch,{HEADER}\n" + "".join(f"{i},{line}\n" for i, line in zip("1112", BODY.split(), strict=True)),
         "run: false", {"run": False}),
    ],
)  # fmt: skip
def test_a_doubt_names_the_key_that_settles_it(content, words, keys, read):
    with pytest.raises(polympc.InputError) as caught:
        read(content)
    assert words in str(caught.value)
    assert is_clean(read(content, **keys)[0])


@pytest.mark.parametrize(
    ("content", "keys", "words"),
    [
        (CLEAN.replace("62.25", "62.2S"), {}, "line 5, column temp: '62.2S' is not a number"),
        (CLEAN.replace("1200", ""), {}, "line 5, column time: the time is missing"),
        (CLEAN.replace("1200", "12"), {}, "line 5, column time: time runs backwards"),
        (CLEAN.replace(",X", ",temp [K]"), {}, "Give its number: 3 or 4"),
        (CLEAN.replace("0.25", "").replace(",0.5", ","), {}, "no value of conversion"),
        (CLEAN.replace(",", " ").replace(" \n", "\n"), {}, "line 2: this row is short of a cell"),
        (CLEAN, {"units": {"tempp": "K"}}, "Did you mean 'temp'"),
        (CLEAN.replace("temp [degC]", "core_C"), {"outputs": {"T": "core_C"}}, "its unit, or a part of its name"),
        (timed("2025-02-30 0:00", "2025-03-01 0:00", "2025-03-01 1:00"), {}, "not a date"),
        (b"PK\x03\x04 and nothing", {}, "not a workbook"),
    ],
)
def test_faults_are_placed(content, keys, words, read):
    with pytest.raises(polympc.InputError, match=words):
        read(content, **keys)


def test_dates_and_decimal_marks_in_doubt(read):
    dated = timed("01/02/2025 8:00", "02/02/2025 8:00", "03/02/2025 8:00")
    with pytest.raises(polympc.InputError, match="dates: day first"):
        read(dated)
    assert [read(dated, dates=order)[0][1, 0] / 86400 for order in ("day first", "month first")] == [1, 31]
    grouped = "time [s];heater;temp [K];X\n0;1;330;0\n1,200;1;331;1\n"
    with pytest.raises(polympc.InputError, match="decimal: "):
        read(grouped)
    assert [read(grouped, decimal=mark)[0][1, 0] for mark in ",."] == [1.2, 1200]


def test_stacked_runs(read):
    with pytest.raises(polympc.InputError, match="run: label"):
        read(STACKED)
    for found in (read(STACKED, run="label"), read(STACKED.replace("label", "Run"))):
        assert len(found) == 2 and all(map(is_clean, found))
    (second,) = read(STACKED.replace("A,1200", "A,1300"), data={"file": "log", "run": 1, "only": "B"})
    assert is_clean(second)


def test_outputs_with_times_of_their_own(read, tmp_path):
    expected = np.array([[0, 0.5, 333, np.nan], [30, 0.5, np.nan, 0.1], [60, 0.2, 334, np.nan]])
    (tmp_path / "lab").write_text("time,X\n2025-03-01 08:00:30,0.1\n")
    log = "time,heater,temp [K]\n2025-03-01 08:00:00,0.5,333\n2025-03-01 08:01:00,0.2,334\n"
    assert read(log, data={"file": ["log", "lab"]})[0] == approx(expected, nan_ok=True)
    beside = "time [s],heater,temp [K],drawn [min],X\n0,0.5,333,0.5,0.1\n60,0.2,334,,\n"
    outputs = {"T": "temp", "conversion": {"column": "X", "time": "drawn"}}
    assert read(beside, outputs=outputs)[0] == approx(expected, nan_ok=True)


@pytest.mark.parametrize(
    "time",
    [
        lambda s: s,
        lambda s: datetime.timedelta(seconds=s),
        lambda s: datetime.datetime(2025, 3, 1) + datetime.timedelta(seconds=s),
        lambda s: (datetime.datetime(2025, 3, 1, 9) + datetime.timedelta(seconds=s)).time(),
    ],
)
def test_workbooks(time, read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the batch"])
    sheet = book.create_sheet("log")
    for row in (["Batch", 7], [], [None, *HEADER.split(",")]):
        sheet.append(row)
    for seconds, *cells in (line.split(",") for line in BODY.split()):
        sheet.append([None, time(int(seconds)), *(float(cell) if cell else None for cell in cells)])
    book.save(tmp_path / "log")
    assert is_clean(read(None)[0])
    book.copy_worksheet(sheet)
    book.save(tmp_path / "log")
    with pytest.raises(polympc.InputError, match="Add `sheet:`"):
        read(None)
    assert is_clean(read(None, sheet="log")[0])


def test_the_size_is_limited(read, monkeypatch):
    monkeypatch.setattr(rows, "MAX_CELLS", 19)
    with pytest.raises(polympc.InputError, match="limit of 19 cells"):
        read(CLEAN)


@given(
    st.lists(st.lists(st.floats(-1e9, 1e9), min_size=3, max_size=3), min_size=1, max_size=5),
    st.sampled_from([(",", "."), (";", "."), (";", ","), ("\t", ","), (" ", "."), (" ", ","), ("|", ".")]),
    st.sampled_from(["{!r}", "{:.17e}"]),
)
def test_numbers_are_read_exactly_or_not_at_all(tmp_path_factory, numbers, marks, form):
    (delimiter, decimal), path = marks, tmp_path_factory.getbasetemp() / "numbers.txt"
    lines = ["abc", *([form.format(number).replace(".", decimal) for number in row] for row in numbers)]
    path.write_text("\n".join(map(delimiter.join, lines)))
    table = DataTable.read(path, TableSettings())
    try:
        assert np.transpose([table.numbers(table.column(name), Unit(), None) for name in "abc"]).tolist() == numbers
    except polympc.InputError as error:
        assert "decimals or thousands" in error.cause


@pytest.mark.parametrize(("duration", "start"), [("2 h", 0), ("10 h", 8 * 3600)])
def test_a_signals_clock_times_are_elapsed_wherever_the_run_reaches_them(duration, start, tmp_path):
    (tmp_path / "late.csv").write_text("time,T [K]\n8:00:00,333\n9:00:00,343\n")
    changes = [f"setpoint.T={{file: '{tmp_path / 'late.csv'}'}}", f"duration={duration}"]
    (setpoint,) = polympc.load("mma_tracking", overrides=changes)._contest.problem.setpoints.profiles
    assert setpoint.times.tolist() == [start, start + 3600]
