"""A change of the clocks neither adds an hour nor loses one: the record is right, or the refusal names `timezone`."""

import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from pytest import approx

import polympc
from config import test_data_files
from config.test_data_files import as_fit

read = test_data_files.read  # a fixture

CHANGES = [  # in UTC
    ("Europe/Berlin", "2024-03-31 01:00"), ("Europe/Berlin", "2024-10-27 01:00"), ("Europe/London", "2025-03-30 01:00"),
    ("America/Chicago", "2024-03-10 08:00"), ("America/Chicago", "2024-11-03 07:00"),
    ("Australia/Sydney", "2024-10-05 16:00"), ("Australia/Sydney", "2024-04-06 16:00"),
    ("Australia/Lord_Howe", "2024-10-05 15:30"), ("Asia/Jerusalem", "2024-03-29 00:00"),
    ("America/Santiago", "2024-09-08 04:00"), ("America/Santiago", "2024-04-07 03:00"),
]  # fmt: skip


def around(moment, zone, minutes, form="%Y-%m-%d %H:%M:%S", header="time"):
    begin = datetime.datetime.fromisoformat(moment + "Z")
    stamps = [(begin + datetime.timedelta(minutes=int(own))).astimezone(ZoneInfo(zone)) for own in minutes]
    return f"{header},T\n" + "".join(f"{stamp:{form}},{i}\n" for i, stamp in enumerate(stamps))


@pytest.mark.parametrize(("zone", "moment"), CHANGES)
@pytest.mark.parametrize("minutes", [range(-10, 11), range(-200, 200, 7), range(-300, 300, 60), (-400, -130, 140, 410)])
def test_local_dates_need_their_zone(zone, moment, minutes, read):
    elapsed = approx(60 * (np.array(minutes) - minutes[0]))
    with pytest.raises(polympc.InputError, match="`timezone: "):
        read(around(moment, zone, minutes))
    assert read(around(moment, zone, minutes), timezone=zone)[0][0] == elapsed
    assert read(around(moment, zone, minutes, "%Y-%m-%dT%H:%M:%S%z"))[0][0] == elapsed
    assert read(around(moment, "UTC", minutes, header="time (UTC)"))[0][0] == elapsed


@pytest.mark.parametrize("moment", ["2024-03-14 02:00", "2024-03-24 02:00", "2024-06-09 02:00", "2024-03-31 14:00"])
def test_a_gap_of_an_hour_at_any_other_time_is_real(moment, read):
    assert read(around(moment, "UTC", [*range(-10, 0), *range(60, 71)]))[0][0, -1] == 80 * 60


@pytest.mark.parametrize("day", sorted({moment[:10] for _, moment in CHANGES}))
@pytest.mark.parametrize("step", [10, 60])
def test_a_clock_that_runs_through_the_change_needs_no_key(day, step, read):
    assert read(around(f"{day} 12:00", "UTC", range(-1440, 1441, step)))[0][0, -1] == 2880 * 60


def test_a_repeated_hour_that_was_sorted_is_refused(read):
    header, *rows = around("2024-10-27 01:00", "Europe/Berlin", range(-120, 120, 5)).splitlines()
    for keys, words in (({}, "`timezone: "), ({"timezone": "Europe/Berlin"}, "comes twice")):
        with pytest.raises(polympc.InputError, match=words):
            read("\n".join([header, *sorted(rows)]), **keys)


def test_tags_newest_first_and_a_start_by_the_local_clock(read):
    _, *rows = around("2024-10-27 01:00", "Europe/Berlin", range(-120, 121, 20)).splitlines()
    tagged = "".join(f"{tag},{row}\n" for row in rows[::-1] for tag in "TN")
    found, _ = read("Tag,Time,Value\n" + tagged, timezone="Europe/Berlin", start="2024-10-27 01:00")
    assert found[0] == approx(1200 * np.arange(13))


def test_the_files_of_a_run_keep_in_step(tmp_path):
    (tmp_path / "a").write_text("time,T\n2024-06-01T08:00:00+02:00,1\n")
    (tmp_path / "b").write_text("time,T\n2024-06-01 08:30:00,2\n")
    both = {"data": {"file": [str(tmp_path / name) for name in "ab"]}}
    with pytest.raises(polympc.InputError, match="`timezone: "):
        as_fit(tmp_path, "T", **both)
    assert as_fit(tmp_path, "T", timezone="Europe/Paris", **both)[0][0].tolist() == [0, 1800]


@pytest.mark.parametrize(("zone", "words"), [("Europe/Berln", "Europe/Berlin"), ("Europe/Berlin", "skip this time")])
def test_a_wrong_zone_is_refused(zone, words, read):
    with pytest.raises(polympc.InputError, match=words):
        read("time,T\n2024-03-31 01:30,1\n2024-03-31 02:30,2\n", timezone=zone)
