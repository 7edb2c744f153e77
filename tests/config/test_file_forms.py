"""Rows of units, quality codes, logs with no times, and stacked traces."""

from pathlib import Path

import numpy as np
import pytest
from exports import FIRST, ISO, REST, VALUES, lines
from fitting.test_fitting import empty_folder, experiment, log, values  # noqa: F401 (a fixture)
from pytest import approx

import polympc
from config import test_data_files
from config.test_data_files import RECORD, archive

read = test_data_files.read  # a fixture

SECONDS = np.arange(0, 1801, 120)


def decay(header, **keys):
    Path("log.csv").write_text(header + "".join(f"\n{t},{50 * np.exp(-t / 600)},7,8" for t in SECONDS))
    source = experiment("decay", [0.04], [0.2], "x", estimate=["k", "x"], **keys)
    source["reactor"] |= {"time_unit": "min", "units": {"x": "W"}}
    return values(polympc.load(source).fit().summary)


@pytest.mark.parametrize("units", ["Sekunden,mW,Skt,Imp", "s,mW,a.u.,counts/ch", "secondes,milliwatt,Stück,Ziffern"])
def test_unknown_words_void_no_other_unit(units):
    assert decay(f"Zeit,x,Kanal 2,Kanal 3\n{units}") == approx([0.1, 0.05])


@pytest.mark.parametrize(
    ("units", "word", "stated"),
    [
        ("Takte,mW,Skt,Imp", "Takte", {"time": "s"}),
        ("s,Skt,Skt,Imp", "Skt", {"x": "mW"}),
        ("Takte,Skt,Skt,Imp", "Takte", {"time": "s", "x": "mW"}),
    ],
)
def test_an_unknown_unit_of_a_used_column_is_named(units, word, stated):
    with pytest.raises(polympc.InputError, match=f"'{word}' is not a known unit.*`units: {{{next(iter(stated))}: "):
        decay(f"Zeit,x,Kanal 2,Kanal 3\n{units}")
    assert decay(f"Zeit,x,Kanal 2,Kanal 3\n{units}", units=stated) == approx([0.1, 0.05])


@pytest.mark.parametrize(
    ("good", "bad"),
    [
        (216, 24), (192, 0), (193, 64), (0x40C0, 0x4018), (0x400C0, 0x40018), (128, 20), (192, 500),
        (0, 0x80310000), ("0x00960000", "0x40900000"), (0x400, -2147483648),
        ("GoodLocalOverride", "BadCommunicationError"), ("Good", "Comm Failure"), ("Local Override", "Not Good"),
        ("OPC_QUALITY_GOOD", "OPC_QUALITY_UNCERTAIN"),
    ],
)  # fmt: skip
@pytest.mark.parametrize("header", ["Time,Tag,Value,Quality", "Time,Name,T,Quality"])
def test_codes_mean_what_opc_says_however_few_are_good(good, bad, header, read):
    if bad == 500 and "Tag" not in header:
        header = header.replace(",T,", ",Value,")
    failed = "".join(f"2024-03-15 00:02:{second:02},T,0,{bad}\n" for second in range(30))
    row = f"{ISO},T,{{y}},{good}"
    assert read(f"{header}\n" + lines(row, FIRST) + failed + lines(row, REST))[0] == approx(RECORD)


@pytest.mark.parametrize(("good", "bad"), [(0, 1), (1, 0), (0, 24), (0, 0), (100, 0), ("Fine", "Poor")])
def test_codes_that_opc_leaves_open_need_the_key(good, bad, read):
    with pytest.raises(polympc.InputError, match="`good: "):
        read(archive("Quality", good, bad))
    if good != bad:
        assert read(archive("Quality", good, bad), good=good)[0] == approx(RECORD)


def test_a_tag_that_is_bad_throughout_has_no_readings(read):
    with pytest.raises(polympc.InputError, match=r"no measurement|empty"):
        read("Time,Tag,Value,Quality\n" + lines(f"{ISO},T,{{y}},24"))


@pytest.mark.parametrize(
    "columns",
    [("x", "u"), ("u", "x"), ("sample", "x", "u"), ("x", "u", "total"), ("SP", "u", "x"), ("total", "x", "u")],
)
def test_rows_with_no_times_are_a_sample_apart(columns):
    rows = np.arange(20)
    known = {
        "x": 2 * (1 - np.exp(-rows / 15)),
        "u": 1 + 0 * rows,
        "sample": rows + 1,
        "total": rows**2,
        "SP": rows // 9,
    }
    source = experiment("lag", [0, 0], [1, 1], "x", log(**{name: known[name] for name in columns}))
    if columns[0] == "total":
        with pytest.raises(polympc.InputError, match="`time: false`"):
            polympc.load(source | {"sample_time": 0.1})
        source["fit"]["time"] = False
    assert values(polympc.load(source | {"sample_time": 0.1}).fit().summary) == approx([2, 1.5], rel=1e-5)
    if columns[0] != "sample":
        with pytest.raises(polympc.InputError, match="give the `sample_time`"):
            polympc.load(source)


@pytest.mark.parametrize("header", ["x", "Decay test\nx", "x\n[-]"])
def test_a_log_may_be_a_single_column(header):
    Path("log.csv").write_text("\n".join([header, *map(str, np.exp(-0.05 * np.arange(9)))]))
    found = polympc.load(experiment("decay", [1], [1], "x") | {"sample_time": 0.1}).fit()
    assert values(found.summary) == approx([0.5])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("x,u\n1,0\n0.9,0\n,\n0.7,0\n", "line 3: .*missing sample"),
        ("Zeit,x,u\n,1,0\n,0.9,0\n", "no times that can be read"),
        ("when,x,u\n8h00,1,0\n8h05,0.9,0\n", "no times that can be read"),
    ],
)
def test_rows_are_not_counted_where_that_may_be_wrong(content, words):
    Path("log.csv").write_text(content)
    with pytest.raises(polympc.InputError, match=words):
        polympc.load(experiment("decay", [1], [1], "x") | {"sample_time": 0.1})


def test_a_row_that_begins_with_no_number_keeps_its_place():
    Path("log.csv").write_text("x,u\nn/a,0\n0.9,0\n0.81,0\n0.729,0\nn.d.,0\n")
    (run,) = polympc.load(experiment("decay", [1], [1], "x") | {"sample_time": 1})._fitting.problem.runs
    assert run.times[run.samples].tolist() == [1, 2, 3, 4]


def test_t_is_the_time_though_a_variable_differs_from_it_in_case_alone():
    log(t=[0, 60], **{"temp [K]": [330, 331]})
    fit = {"data": "log.csv", "outputs": {"T": "temp"}, "estimate": ["f"]}
    assert polympc.load({"reactor": "mma_solution", "sample_time": "1 s", "fit": fit})._fitting.duration == 60


def test_stacked_runs_with_no_times_each_start_at_zero():
    log(batch=np.repeat([1, 2], 9), x=np.tile(np.exp(-0.05 * np.arange(9)), 2))
    found = polympc.load(experiment("decay", [1], [1], "x", run="batch") | {"sample_time": 0.1}).fit()
    assert values(found.summary) == approx([0.5])


@pytest.mark.parametrize("above", ["[Trace {0}]\nInterval\t500\n", "Channel\t{1}\n", ""])
def test_stacked_traces_are_listed_and_each_has_its_header_line(above, read):
    traces = [above.format(name, i) + "Time [s]\tT\n" + lines(f"{{t}}\t{{y}}e{i}") for i, name in enumerate("ABC")]
    headers = [1 + above.count("\n") + i * traces[0].count("\n") for i in range(3)]
    with pytest.raises(polympc.InputError, match="3 traces.*" + ".*".join(f"header_line: {own}`" for own in headers)):
        read("".join(traces))
    for i, line in enumerate(headers):
        assert read("".join(traces), header_line=line)[0][1] == approx(10**i * np.array(VALUES))


def test_check_shows_one_trace(polympc_cli):
    Path("traces.csv").write_text(2 * ("time [s],T\n" + lines("{t},{y}")))
    assert "6 rows, on lines 2 to 7" in polympc_cli("check", "traces.csv", "--set", "header_line=1")[1]


def test_a_header_on_every_page_ends_no_trace(read):
    pages = "".join("time [s],T\n" + lines("{t},{y}", rows) for rows in (FIRST, REST))
    assert read(pages, header_line=1)[0] == approx(RECORD)
