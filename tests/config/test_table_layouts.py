"""A known table in random layouts comes back exactly, and a damaged file is read or refused, but never crashes."""

import contextlib
import csv
import datetime
import io

import numpy as np
from exports import EXPORTS
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import polympc
from config.test_data_files import as_fit, as_signal, workbook

BEGIN = datetime.datetime(2024, 3, 14, 23, 40)
CLOCKS = {  # by heading, a form of the seconds since the first row
    "Time [s]": lambda t: t,
    "t (min)": lambda t: t / 60,
    "Zeit / h": lambda t: t / 3600,
    "Elapsed": lambda t: f"{t // 3600}:{t // 60 % 60:02}:{t % 60:02}",
    "Timestamp": lambda t: f"{BEGIN + datetime.timedelta(seconds=t)}",
    "UTC": lambda t: f"{BEGIN + datetime.timedelta(seconds=t):%Y-%m-%dT%H:%M:%S}.000Z",
    "Datum": lambda t: f"{BEGIN + datetime.timedelta(seconds=t):%d.%m.%Y %H:%M:%S}",
    "DateTime": lambda t: f"{BEGIN + datetime.timedelta(seconds=t):%m/%d/%Y %I:%M:%S %p}",
    "Logged": lambda t: f"{BEGIN + datetime.timedelta(seconds=t):%d-%b-%y %H:%M:%S}",
    "Date": lambda t: 45365 + (85200 + t) / 86400,
    "t_stamp": lambda t: 1710459600000 + 1000 * t,
}
ABOVE = [
    ["Batch report"], ["Operator", "J. Doe"], ["Sample mass", 9.1, "mg"], ["Started:", "2024-03-14 08:00:00"], [],
    ["Calibration", 156.6, 419.5], ["Rig", 2, "Batch", 7], ["2024-03-14"], ["Points", 100],
]  # fmt: skip
BELOW = [["End of data"], ["Total", 1234.5, 17], ["Mean:", 3.5], [], ["Exported by", "admin"], ["Max", None, 99]]
WITHIN = [["2) Holding"], ["Segment B"], [], "the header"]


@st.composite
def tables(draw):
    """Rows of cells, and the times and values of T in them."""
    steps = draw(st.lists(st.integers(1, 3000), min_size=3, max_size=9))
    times = np.cumsum([0, *steps]).tolist()
    values = [draw(st.integers(-20_000, 3_000_000)) / 1000 for _ in times]
    gaps = draw(st.dictionaries(st.integers(1, len(times) - 2), st.sampled_from([None, "NaN", "#DIV/0!", "Bad"])))
    clock = draw(st.sampled_from(list(CLOCKS)))
    readings = [(CLOCKS[clock](t), gaps.get(i, value)) for i, (t, value) in enumerate(zip(times, values, strict=True))]
    if draw(st.booleans()):
        header = [["Tag", clock, "Value", "Quality"]]
        body = [[tag, t, own, "Good"] for t, value in readings for tag, own in (("T", value), ("N", 300.5))]
        body.sort(key=lambda row: row[0] if clock < "T" else 0)  # tag after tag, or taking turns
    else:
        header = draw(st.sampled_from([[["T", "N"]], [["T (°C)", "N"]], [["T", "N"], ["[°C]", "[-]"]]]))
        header = [[None if i else clock, *row] for i, row in enumerate(header)]
        body = [[t, value, 300.5] for t, value in readings]
    order = draw(st.permutations(range(len(header[0]))))
    header, body = ([[row[i] for i in order] for row in part] for part in (header, body))
    for place, row in sorted(draw(st.dictionaries(st.integers(2, 3), st.sampled_from(WITHIN))).items(), reverse=True):
        body[place:place] = header if row == "the header" else [row]
    above, below = (draw(st.lists(st.sampled_from(rows), max_size=4)) for rows in (ABOVE, BELOW))
    expected = [(t, value) for i, (t, value) in enumerate(zip(times, values, strict=True)) if i not in gaps]
    return [*above, *header, *body, *below], np.transpose(expected)


def as_text(rows, delimiter, decimal, padded, quoting, encoding):
    text, width = io.StringIO(), padded * max(map(len, rows))
    csv.writer(text, delimiter=delimiter, quoting=quoting).writerows(
        [repr(cell).replace(".", decimal) if isinstance(cell, float) else cell for cell in row]
        + [""] * (width - len(row))
        for row in rows
    )
    return text.getvalue().encode(encoding)


@given(
    tables(),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), (",", ","), None]),
    st.booleans(),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from(["utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from([as_fit, as_signal]),
)
@settings(max_examples=150)
def test_a_known_table_comes_back(tmp_path_factory, table, marks, padded, quoting, encoding, read):
    (rows, expected), path = table, tmp_path_factory.getbasetemp() / "layout"
    path.write_bytes(as_text(rows, *marks, padded, quoting, encoding) if marks else workbook(rows))
    try:
        found, _ = read(path, "T")
    except polympc.InputError as error:
        assert "decimals or thousands" in error.cause
        found, _ = read(path, "T", decimal=marks[1])
    assert found == approx(expected, abs=1e-6)


PIECES = [
    "",
    '"',
    "\n",
    ",",
    ";",
    "\t",
    " ",
    "#",
    ":",
    "-",
    "1e999",
    "9" * 400,
    "(",
    "²",
    "\0",
    "NaN",
    "31.02.24",
    "Time",
]


@given(
    st.sampled_from(list(EXPORTS.values())),
    st.lists(st.tuples(st.floats(0, 1), st.sampled_from([0, 1, 5, 40, 400]), st.sampled_from(PIECES)), max_size=4),
    st.sampled_from([as_fit, as_signal]),
)
@settings(max_examples=150)
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, export, damage, read):
    (text, name), path = export, tmp_path_factory.getbasetemp() / "damaged"
    for share, length, piece in damage:
        place = int(share * len(text))
        text = text[:place] + piece + text[place + length :]
    path.write_bytes(text.encode())
    with contextlib.suppress(polympc.InputError):
        assert np.isfinite(read(path, name)[0]).all()
