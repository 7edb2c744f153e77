"""Exports of historians and instruments: fits and signals read the known record, or the refusal names the cause."""

import datetime
import functools
import io
import json
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from cases import lag
from exports import EXPORTS, FIRST, ISO, PLAIN, REST, TIMES, VALUES, WINCC, labview, lines, segment
from pytest import approx

import polympc
from polympc.config.document import Document
from polympc.config.tables import rows
from polympc.fitting.entries import read_records
from polympc.fitting.settings import FitSettings
from polympc.reactors.settings import read_reactor
from polympc.reactors.signals import read_signal

REACTOR = lag()["reactor"] | {"time_unit": "s", "units": {"x": "degC"}}
RECORD = np.array([TIMES, VALUES])


@functools.cache
def reactor():
    return read_reactor(Document.of({"reactor": REACTOR}).root / "reactor")


def as_fit(path, name, **keys):
    """Times and values, and the notes."""
    data = {"file": str(path), "only": keys.pop("only", None)}
    block = Document.of({"data": data, "outputs": {"x": name}} | keys).root
    FitSettings.read(block)
    ((_, record),) = read_records(block, "data", reactor())
    given = ~np.isnan(record.outputs["x"])
    return np.array([record.times[given], record.outputs["x"][given]]), " ".join(record.notes)


def as_signal(path, name, **keys):
    document = Document.of({"x": {"file": str(path), "column": name} | keys})
    profile = read_signal(document.root / "x", "x", reactor())
    return np.array([profile.times, profile.values]), " ".join(document.readings["x",].notes)


@pytest.fixture(params=[as_fit, as_signal])
def read(request, tmp_path):
    def call(content, name="T", **keys):
        (tmp_path / "log").write_bytes(content if isinstance(content, bytes) else content.encode())
        return request.param(tmp_path / "log", name, **keys)

    return call


def workbook(table, form=None, epoch=None):
    """`form` is the format of the first column."""
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.epoch = epoch or book.epoch
    for row in table:
        book.active.append(row)
        book.active.cell(book.active.max_row, 1).number_format = form or "General"
    book.save(saved)
    return saved.getvalue()


@pytest.mark.parametrize("maker", EXPORTS)
def test_exports_give_the_record(maker, read):
    assert read(*EXPORTS[maker])[0] == approx(RECORD, abs=1e-6)


def archive(header, good, bad, value="0"):
    """With a bad row of T between the good ones."""
    row = f"{ISO},T,{{y}},{good}\n{ISO},N,{{u}},{good}"
    return (
        f"Time,Tag,Value,{header}\n" + lines(row, FIRST) + f"2024-03-15 00:02:00,T,{value},{bad}\n" + lines(row, REST)
    )


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (archive("Quality", "Good", "Bad_Stale"), "line 8: bad quality (Quality is 'Bad_Stale')"),
        (archive("Quality", "Good", "Uncertain"), "bad quality"),
        (archive("Quality", "Good", "Stale"), "bad quality"),
        (archive("Quality", 192, 0), "bad quality"),
        (archive("Quality", "0xC0", "0x18"), "bad quality"),
        (archive("StatusCode", 0, 2150694912), "bad quality"),
        (archive("Validity", 1, 0), "bad quality"),
        (archive("IsGood", True, False), "bad quality"),
        (archive("Questionable", False, True), "bad quality"),
        (archive("Quality,OPCQuality", "0,192", "1,24"), "bad quality"),
        (archive("Remark", "", "", "I/O Timeout"), "'I/O Timeout'"),
        (PLAIN.replace("900,", "700,#DIV/0!\n900,"), "line 5: '#DIV/0!'"),
        (PLAIN.replace("900,", "700,+9.90000000E+37\n900,"), "is a blank"),
        ("time,N,N quality,T,T quality\n" + lines("{t},0,Bad,{y},Good") + "1600,1,Good,0,Bad\n", "bad quality"),
        (WINCC, "Skipped in log as no part of its table: lines 14 to 15"),
        (PLAIN + "Total,263\n", "line 8, with 'Total 263'"),
        (EXPORTS["Excel's dates"][0], "taken as Excel's serial dates"),
        ("Time_ms,stamp,T\n" + lines(f"{{t}},{ISO},{{y}}"), "'Time_ms' covers 1.5 s and 'stamp' 25 min"),
    ],
    ids=lambda value: value[-30:],
)
def test_what_is_left_out_or_inferred_is_noted(content, words, read):
    found, notes = read(content)
    assert found == approx(RECORD, abs=1e-6) and words in notes


OTHER = "time [s],N,T\n" + lines("{t},1,{u}") + "1800,1,0\n"


@pytest.mark.parametrize(
    ("content", "name", "words", "keys"),
    [
        (WINCC, "VarValue", "mixes the tags of column 'VarName'. Name one in its place: T, N.", {"name": "T"}),
        (WINCC, "VarValue", "Name one", {"run": "VarName", "only": "T", "time": "Time_ms"}),
        (EXPORTS["German, newest first"][0], "Messwert", "Rührer, Kessel|Kessel, Rührer", {"name": "Kessel"}),
        ("t,what,x\n" + lines("{t},a,{y}\n{t}.5,b,{u}"), "x", "`tags: what`", {"name": "a", "tags": "what"}),
        ("t,Tag,Value\n" + lines("{t},a,{y}", FIRST) + lines("{t},b,{y}", REST), "Value", "tags: false",
         {"tags": False}),
        ("t,Value,Quality\n" + lines("{t},{y},3\n{t},0,5"), "Value", r"good: \[3\]", {"good": 3}),
        ("t,Device,Tag,Value\n" + lines("{t},a,T,{y}\n{t},b,T,{u}\n{t},a,N,1"), "T", "`run: Device` with `only`",
         {"run": "Device", "only": "a"}),
        (PLAIN + "\n" + OTHER, "T", "header_line: 1", {"header_line": 1}),
        (OTHER + PLAIN, "T", "header_line: 9", {"header_line": 9}),
        (PLAIN + ",263.125\n", "T", "last_line", {"last_line": 7}),
        (PLAIN + "Cooling\n" + lines("{t},{u}"), "T", "last_line: 7", {"last_line": 7}),
        (PLAIN.replace("\n0,", "\nRange,100\n0,"), "T", "'Range' is not a number", {"header_line": 1}),
        ("Time,T\n" + lines("{d:%Y-%m-%d %H.%M.%S},{y}").replace("\n", ",1\n").replace("Time", "Zeit"), "T", "", None),
        (PLAIN.replace("900", "9O0"), "T", "'9O0' is not a number", None),
        (PLAIN.replace("900", "9_00"), "T", "'9_00' is not a number", None),
        (labview("No", segment(["T"], spacing="") + lines("\t{y}")), "T", "no one Delta_X", None),
        ("time,T\n2024-10-27 02:50,1\n2024-10-27 02:00,2\n2024-10-27 02:10,2\n", "T", "clocks went back", None),
    ],
    ids=lambda value: value[-30:] if isinstance(value, str) else "",
)  # fmt: skip
def test_a_refusal_names_the_remedy(content, name, words, keys, read):
    with pytest.raises(polympc.InputError, match=words or None):
        read(content, name)
    if keys:
        assert read(content, **{"name": name} | keys)[0] == approx(RECORD, abs=1e-6)


@pytest.mark.parametrize(
    "content",
    [
        "time,phase,T\n" + "".join(lines("{t}," + phase + ",{y}", [i]) for i, phase in enumerate(["heat", "hold"] * 3)),
        "time,name,T\n" + lines("{t},heat,{y}", FIRST) + lines("{t},hold,{y}", REST),
        "time,T,status\n" + lines("{t},{y},0", FIRST) + lines("{t},{y},2", REST),
        "time,T,status\n" + lines("{t},{y},ok", FIRST) + lines("{t},{y},failed", REST),
        "event,time,T\n" + lines("start,{t},{y}", [0]) + lines(",{t},{y}", range(1, 5)) + lines("end,{t},{y}", [5]),
        "age [s],T,day\n" + lines("{t},{y},2024-04-01"),
        "time,T,tag\n" + lines("{t},{y},dose", [0]) + lines("{t},{y},", range(1, 5)) + lines("{t},{y},end", [5]),
        "tag,time,T\n" + lines("S{n},{t},{y}"),
        "Point,age [s],T\n" + lines("{n},{t},{y}"),
        "Date,T,Time\n" + lines("{d:%Y-%m-%d},{y},{d:%H:%M:%S}"),
        "time,T,analysed\n" + lines("{t},{y},2024-04-0{n}"),
        "step,time,T\n" + lines("Min,{t},{y}", [0]) + lines("ramp,{t},{y}", range(1, 5)) + lines("Max,{t},{y}", [5]),
    ],
)
def test_other_columns_are_not_taken_for_tags_qualities_or_clocks(content, read):
    found, notes = read(content)
    assert found == approx(RECORD) and not notes


def test_a_recipes_stages_are_no_tags(read):
    stages = "".join(f"{10 * (i + end)},{'ramp' if i % 2 else 'hold'},{i}\n" for i in range(8) for end in (0, 1))
    assert read("time,mode,value\n" + stages, "value")[0].shape == (2, 16)


def test_a_count_of_samples_may_be_the_time(read):
    found, notes = read("sample,N,T\n" + lines("{i},{u},{y}"))
    assert found[0].tolist() == [*range(6)] and "so 'sample' is taken" in notes


def test_dates_that_lost_their_seconds_are_noted(read):
    assert "lost their seconds" in read("time,T\n" + "".join(f"2024-03-14 8:0{i // 6},{i}\n" for i in range(18)))[1]


def test_an_elapsed_time_outlasts_daylight_saving(read):
    dates = ["01:50", "01:55", "03:00", "03:05", "03:10", "03:15"]
    for header, row in (
        ("stamp,time [s],T", "2024-03-31 {0},{1},{2}"),
        ("time,elapsed [s],T", "2024-03-31 {0},{1},{2}"),
    ):
        found, notes = read("\n".join([header, *map(row.format, dates, TIMES, VALUES)]))
        assert found == approx(RECORD) and "daylight saving" in notes


@pytest.mark.parametrize(
    ("content", "start"),
    [
        ("time [s],T\n" + lines("36{t:04},{y}"), "first"),
        ("time [min],T\n" + lines("6{m:02.0f},{y}"), "10 h"),
        ("time,T\n03/01/2024 23:50,20\n" + lines("03/02/2024 0:{m:02.0f},{y}"), "03/02/2024 00:00"),
        ("time,T\n" + lines("{d:%H:%M:%S},{y}"), "23:50:00"),
    ],
)
def test_the_start(content, start, read):
    assert read(content, start=start)[0][:, -6:] == approx(RECORD)


def test_a_workbooks_numbers_take_no_part_in_the_guess_of_a_decimal_mark(read):
    table = [["time", "T", "note"], [0, "0,5", "0,5"], [1.125, 1.125], [2.375, 2.375], [60, 1e-7]]
    assert read(workbook(table))[0].tolist() == [[0, 1.125, 2.375, 60], [0.5, 1.125, 2.375, 1e-7]]
    assert read(workbook(table), decimal=",")[0].tolist() == [[0, 1.125, 2.375, 60], [0.5, 1.125, 2.375, 1e-7]]
    with pytest.raises(polympc.InputError, match="decimals or thousands"):
        read(workbook([["time", "T"], [0, 0.5], [1, "1,125"]]))


@pytest.mark.parametrize("epoch", [None, datetime.datetime(1904, 1, 1)])
@pytest.mark.parametrize("form", ["h:mm:ss", "[h]:mm:ss", "mm:ss"])
def test_a_workbooks_times_pass_24_hours_and_go_below_zero(form, epoch, read):
    hours = np.array([-1.5, -0.25, 0, 12, 24, 30, 49, 24 * 70])
    found, _ = read(workbook([["time", "T"], *([h / 24, h] for h in hours)], form, epoch), start="-1:30:00")
    assert found == approx(np.array([3600 * (hours + 1.5), hours]))


def test_limits_hold_before_memory_is_spent(read, monkeypatch):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(saved)
    with pytest.raises(polympc.InputError, match="limit of 5,000,000 cells"):
        read(saved.getvalue())
    with pytest.raises(polympc.InputError, match="not a workbook"):
        read(workbook([["time", "T"], [1e12, 1]], "[h]:mm:ss"))
    with zipfile.ZipFile(saved := io.BytesIO(), "w") as other:
        other.writestr("log.csv", PLAIN)
    with pytest.raises(polympc.InputError, match="not a workbook"):
        read(saved.getvalue())
    monkeypatch.setattr(rows, "MAX_CELLS", 200)
    with pytest.raises(polympc.InputError, match="limit of 200 cells"):  # once the short rows are filled up
        read(PLAIN + "1800,1" + "," * 50)


def test_signals_of_one_file_stay_in_step(tmp_path):
    (tmp_path / "log").write_text("Time,Tag,Value\n" + lines(f"{ISO},N,1") + lines(f"{ISO},T,{{y}}", REST))
    found, notes = as_signal(tmp_path / "log", "T")
    assert found == approx(RECORD[:, 3:]) and "T begins 15 min after the first row" in notes


def test_a_signal_outside_the_run_draws_a_warning(tmp_path):
    (tmp_path / "late.csv").write_text("time [s],T\n36000,0\n36001,0.5\n")
    late = lag(reactor=REACTOR, setpoint={"x": {"file": str(tmp_path / "late.csv")}}, controllers={"open_loop": {}})
    experiment = polympc.load(late)
    summary = experiment.run().summary
    (warning,) = summary["warnings"]
    assert "wholly outside the run" in warning and "`start: first`" in warning and warning in experiment.review()
    assert summary["notes"] == [
        "The time of late.csv is column 'time [s]' (s). The record begins at 36000 and lasts 1 s."
    ]
    assert not polympc.load(late, overrides=["setpoint.x.start=first"]).run().summary["warnings"]
    swept = late | {"study": {"sweep": {"setpoint.x.start": ["first", "0 s"]}}}
    assert [note for note in polympc.load(swept).study(workers=1).summary["notes"] if "outside" in note] == [warning]


def test_a_fit_reports_its_times(polympc_cli):
    Path("log.csv").write_text(WINCC)
    fit = {"data": "log.csv", "outputs": {"x": "T"}, "inputs": {"u": "N"}, "estimate": ["gain"], "restarts": 0}
    result = polympc.load({"reactor": REACTOR, "fit": fit}).fit()
    (times,) = result.summary["times"]
    assert (times["column"], times["read_as"], times["length"]) == ("TimeString", "dates", 1500)
    assert b"25 min" in result._page({})


def test_check_shows_how_a_data_file_is_read(polympc_cli):
    Path("archive.txt").write_text(WINCC)
    status, output, _ = polympc_cli("check", "archive.txt")
    assert status == 0
    for words in ("12 rows", "2 tags in column 'VarName'", "56.75", "14.03.2024 23:50:00", "$RT_OFF$", "lasts 25 min"):
        assert words in output
    Path("doubt.csv").write_text("time,T [K]\n1:30,20\n2:30,21\n")
    status, output, errors = polympc_cli("check", "doubt.csv")
    assert status == 2 and "2:30" in output and "time_unit: mm:ss" in errors
    assert "lasts 60 s" in polympc_cli("check", "doubt.csv", "--set", "time_unit=mm:ss")[1]
    Path("job.txt").write_text(json.dumps(lag()))
    assert "is valid" in polympc_cli("check", "job.txt")[1]


@pytest.mark.parametrize(("level", "kept"), [(20, [20, 21, 23]), (-998, [-998, -997, -999, -995])])
def test_a_loggers_code_for_no_reading_is_a_blank_unless_the_readings_lie_near_it(level, kept, tmp_path):
    (path := tmp_path / "log.csv").write_text(f"time,y\n0,{level}\n1,{level + 1}\n2,-999\n3,{level + 3}\n")
    values, notes = as_fit(path, "y")
    assert values[1].tolist() == kept and ("'-999'" in notes) == (level > 0)
