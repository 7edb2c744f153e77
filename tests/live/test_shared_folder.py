"""A live batch in a folder that is another job's, or holds a user's files."""

import pytest
from rigs import READY, Virtual, column, heater_file, signalling

import polympc


def live(plant, folder):
    READY["plant"] = plant
    return polympc.load(heater_file()).live("active", out=folder)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file() and path.suffix != ".lock"}


@pytest.mark.parametrize("name", [None, "state-a.txt", "events.csv"])
def test_a_batch_leaves_what_is_there_and_is_found_again(name, tmp_path):
    def second(_):
        with pytest.raises(polympc.InputError, match="already running"):
            polympc.load(heater_file()).live(out=tmp_path)

    if name:
        (tmp_path / name).write_text("mine")
    else:
        polympc.load(heater_file()).run(out=tmp_path)
    before = contents(tmp_path)
    with pytest.raises(SystemExit):
        live(Virtual({5: second, 30: signalling("SIGTERM")}), tmp_path)
    assert contents(tmp_path) == before
    for path in before:
        (tmp_path / path).unlink()
    assert live(Virtual(), tmp_path).report == tmp_path / "live" / "report.html"
    assert column(tmp_path / "live", "time [s]") == list(range(61))
