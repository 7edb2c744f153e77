"""The two promises, held against release 0.1.0: its programs keep working, and its files open whole.

`release/program.py` is such a program. `release/0.1.0` holds files that the release wrote, by `release/write.py`.
"""

import csv
import itertools
import json
import shutil
import zlib
from pathlib import Path

import casadi as ca
import pytest
from hypothesis import given
from hypothesis import strategies as st
from release import program

import polympc
from polympc.config import yaml
from polympc.controllers import TYPES
from polympc.controllers.tuning.knobs import knobs, turned
from polympc.report import figures
from polympc.report.result import Result
from polympc.report.study.result import StudyResult
from polympc.study import campaign, format1, journal, likeness, statement
from polympc.study.case import complete
from polympc.study.journal import Journal
from polympc.study.point import entrants

RELEASE = Path(__file__).with_name("release")
STORED = RELEASE / "0.1.0"
COMPLETED = {}


@pytest.fixture
def no_drawing(monkeypatch):
    """Figures take longer than all the rest."""
    monkeypatch.setattr(figures, "draw", lambda *_: None)
    monkeypatch.setattr(figures, "png", lambda _: b"")


@pytest.fixture
def home(tmp_path, no_drawing, monkeypatch):
    monkeypatch.setattr(StudyResult, "_layouts", lambda _: {})
    for module in (campaign, likeness):
        monkeypatch.setattr(module, "complete", completed_once)
    return Path(shutil.copytree(RELEASE, tmp_path / "release"))


def completed_once(settings, own):
    """The tests share their default tunings, which take longer than their runs."""
    told = own.open().problem
    key = statement.digest(statement.of_problem(told), statement.of_options(settings, told))
    if key not in COMPLETED:
        COMPLETED[key] = complete(settings, own)
    return COMPLETED[key]


def retune(monkeypatch):
    """As a later release might: but for a PID with a stated gain, all open tuning comes out otherwise."""

    def otherwise(settings, own):
        done = completed_once(settings, own)
        if isinstance(done, str) or "gain" in settings.model_fields_set:
            return done
        factors = [1 if key in settings.model_fields_set else 1.5 - i / 5 for i, (key, _) in enumerate(knobs(done))]
        return turned(done, factors, own.open().problem.sample_time) if set(factors) - {1} else done

    for module in (campaign, likeness):
        monkeypatch.setattr(module, "complete", otherwise)
    monkeypatch.setattr(format1, "KINDS", ("open_loop",))  # tuning the other types, to rule them out, is slow


def reserialize(monkeypatch):
    serialize = ca.Function.serialize
    monkeypatch.setattr(ca.Function, "serialize", lambda self: "later" + serialize(self))


def resumed(home, name, *overrides, folder=None):
    out = home / "0.1.0" / (folder or f"stopped-{name}")
    return polympc.load(home / f"{name}.yaml", overrides=overrides).study(workers=1, out=out), out


def rows(out):
    return list(csv.DictReader((out / "runs.csv").read_text(encoding="utf-8-sig").splitlines()))


def kept(result):
    return {label: each["releases"].get("0.1.0", 0) for label, each in result.summary["controllers"].items()}


def evidence(out):
    return {line["evidence"] for line in Journal(out) if "was" in line}


def assert_whole(name, out):
    """Every stored run is in runs.csv with its own figure, in its own place: one process saved them in that order."""
    table = rows(out)
    places = list(dict.fromkeys((row.get("point"), row["controller"]) for row in table))
    table.sort(key=lambda row: places.index((row.get("point"), row["controller"])))
    column = next(title for title in table[0] if title.startswith("x iae"))
    found = dict.fromkeys(float(row[column]) for row in table if row["polympc"] == "0.1.0")  # points may share runs
    assert list(found) == pytest.approx([line["metrics"]["errors"]["x"]["iae"] for line in Journal(STORED / name)])


@pytest.mark.parametrize("part", program.PARTS, ids=lambda part: part.__name__)
def test_a_program_for_the_release_works(part, tmp_path, monkeypatch, request):
    if part is not program.run_from_python:
        request.getfixturevalue("no_drawing")
    monkeypatch.chdir(shutil.copytree(RELEASE, tmp_path / "release"))
    part()


def holds(stored, now):
    if isinstance(stored, dict):
        return all(key in now and holds(value, now[key]) for key, value in stored.items())
    return stored == now


@pytest.mark.parametrize(
    ("folder", "job"), [("run", "run"), ("tune", "run"), ("optimize", "optimize"), ("fit", "fit"), ("study", "study")]
)
def test_a_stored_experiment_runs_with_every_value_that_it_states(folder, job, home):
    file, out = home / "0.1.0" / folder / "experiment.yaml", home / "0.1.0" / folder / "again"
    result = getattr(polympc.load(file), job)(out=out, **{"workers": 1} if job == "study" else {})
    texts = (path.read_text(encoding="utf-8").replace("../", "") for path in (file, out / "experiment.yaml"))
    stored, now = (yaml.parse(text, "")[0] for text in texts)
    reactor = stored.pop("reactor")
    assert result.ok and holds(stored, now)
    assert now["reactor"]["parameters"] == pytest.approx(reactor["parameters"], rel=1e-4)


def test_a_stored_setpoint_and_reactor_are_read(home):
    reactor = yaml.parse((STORED / "fit" / "reactor.yaml").read_text(), "")[0]["reactor"]
    data = {"sample_time": "6 s", "duration": "2 min", "controllers": {"pid": {}}}
    data |= {"reactor": reactor | {"model": f"{home / 'models.py'}:tank"}}
    result = polympc.load(data | {"setpoint": {"x": {"file": STORED / "optimize" / "setpoint.csv"}}}).run()
    assert result.summary["controllers"]["pid"]["final"]["x"] == pytest.approx(1, abs=0.3)


def test_the_stored_files_name_no_machine_and_cover_every_type_of_the_release():
    texts = [path.read_text(encoding="utf-8") for path in STORED.glob("*/*")]
    assert not any(sign in text for text in texts for sign in (" /", ":\\", '"/'))
    assert all(f"{kind}:" in "".join(texts) and kind in TYPES for kind in program.TYPES)


@pytest.mark.parametrize(
    ("name", "later"),
    [("run", False), ("valve", False), ("run", True), ("sweep", True), ("optimize", True), ("long", True)],
)
def test_a_stopped_study_resumes_with_all_its_runs(name, later, home, monkeypatch):
    if later:
        retune(monkeypatch)
        reserialize(monkeypatch)
    result, out = resumed(home, name)
    assert_whole(f"stopped-{name}", out)
    assert result.ok and {row["polympc"] for row in rows(out)} == {"0.1.0", polympc.__version__}
    assert (out / journal.NAME).read_bytes().startswith((STORED / f"stopped-{name}" / journal.NAME).read_bytes())
    if later:
        assert "plant" in evidence(out) and "cannot be ruled out" in " ".join(result.summary["notes"])


def test_the_report_names_the_releases_and_a_second_resumption_changes_nothing(home, monkeypatch, capsys):
    retune(monkeypatch)
    result, out = resumed(home, "sweep")
    result.show()
    assert result.summary["controllers"]["nmpc"]["releases"] == {"0.1.0": 5, polympc.__version__: 3}
    for text in (capsys.readouterr().out, (out / "report.html").read_text("utf-8"), " ".join(result.summary["notes"])):
        assert "by polympc 0.1.0: 5 of 8 for nmpc" in text and "mix two tunings" in text
    before = (out / journal.NAME).read_bytes()
    assert resumed(home, "sweep")[0].summary == result.summary and (out / journal.NAME).read_bytes() == before
    assert kept(resumed(home, "sweep", "controllers.nmpc.preview=false")[0]) == {"pi": 8, "nmpc": 0}


def test_more_runs_for_a_finished_study_take_the_tuning_beside_its_journal(home, monkeypatch):
    retune(monkeypatch)
    out = home / "0.1.0" / "stopped-run"
    shutil.copy(STORED / "run" / "experiment.yaml", out)
    summary = {"format": 1, "job": "study", "polympc": "0.1.0", "files": ["experiment.yaml", "summary.json"]}
    (out / "summary.json").write_text(json.dumps(summary))  # without it, that file would count as the user's own
    stored = yaml.parse((out / "experiment.yaml").read_text(), "")[0]["controllers"]
    resumed(home, "run")
    assert_whole("stopped-run", out)
    assert "file" in evidence(out) and "plant" not in evidence(out)
    assert holds(stored, yaml.parse((out / "experiment.yaml").read_text(), "")[0]["controllers"])


@pytest.mark.parametrize(
    ("change", "left"),
    [
        ("seed=1", {}),
        ("reactor.parameters.k=1.01", {}),
        ("setpoint.x=1.01", {}),
        ("plant.noise.x=0.03", {}),
        ("controllers.pi.gain=1.1", {}),
        ("controllers.nmpc.estimator.smoothing=2", {"pi": 4}),
    ],
)
def test_a_changed_experiment_is_not_mixed_in_though_the_defaults_changed_too(change, left, home, monkeypatch, caplog):
    retune(monkeypatch)
    result, _ = resumed(home, "sweep", change, "study.runs=1")
    assert kept(result) == {"pi": 0, "nmpc": 0} | left and "has changed" in caplog.text


@pytest.mark.parametrize(
    ("change", "model"),
    [("seed=1", ""), ("controllers={pid: {}}", ""), ("seed=0", "0.12 * x")],
)
def test_nor_where_no_controller_is_tuned_by_hand_and_the_curves_are_thinned(change, model, home, monkeypatch):
    monkeypatch.setattr(format1, "KINDS", ("open_loop", "imc"))
    (home / "models.py").write_text((RELEASE / "models.py").read_text().replace("0.1 * x", model or "0.1 * x"))
    assert set(kept(resumed(home, "long", change, "study.runs=1")[0]).values()) == {0}


def test_a_change_that_cannot_be_told_from_a_new_default_is_not_taken_silently(home, caplog, monkeypatch):
    retune(monkeypatch)
    result, _ = resumed(home, "sweep", "controllers.nmpc.move_weights=0.001")
    assert not kept(result)["nmpc"] or (
        "cannot be proven" in caplog.text and "ruled out" in str(result.summary["notes"])
    )


def test_a_study_goes_on_with_its_own_tuning_in_a_later_release(home, monkeypatch):
    whole, out = resumed(home, "sweep", folder="new")
    lines = (out / journal.NAME).read_bytes().splitlines(keepends=True)
    (out / journal.NAME).write_bytes(b"".join(lines[:5]))  # the points with a delay have not begun
    retune(monkeypatch)
    reserialize(monkeypatch)
    monkeypatch.setattr(Result, "save", lambda *_: None)
    assert resumed(home, "sweep", folder="new")[0].summary == whole.summary
    assert resumed(home, "sweep", folder="afresh")[0].summary != whole.summary

    unreadable = [json.loads(line[9:]) for line in lines[:5]]
    texts = [json.dumps(line | {"settings": {"type": "nmpc", "gone": 1}}).encode() for line in unreadable]
    (out / journal.NAME).write_bytes(b"".join(b"%08x %s\n" % (zlib.crc32(text), text) for text in texts))
    assert "for nmpc. Their settings may have differed" in resumed(home, "sweep", folder="new")[0].summary["notes"][0]


def keys(name, *overrides, home=RELEASE):
    points = polympc.load(home / f"{name}.yaml", overrides=overrides)._study._points
    return [entrant.key for point in points for entrant in entrants(point)]


def test_the_keys_of_format_2_are_fixed(monkeypatch):
    """If this fails, stored journals would not resume: the format needs a new number and a migration."""
    reserialize(monkeypatch)
    found = {name: statement.digest(keys(name)) for name in ("run", "sweep", "optimize", "valve")}
    assert found == {
        "run": "069bfcf3b85c932ab10fc9cd",
        "sweep": "b9fbbc4ee7912a755fcbde1b",
        "optimize": "0ab2d7a482aee99eb5a48b83",
        "valve": "f8de2b1107b848908fe3602d",
    }


def test_a_key_follows_the_meaning_and_not_the_spelling(home):
    assert keys("sweep") == keys("sweep", "sample_time=0.25 min", "controllers.pi.integral_time=60 s", home=home)
    assert keys("optimize") != keys("optimize", "trajectory.end.x=1.001")
    found, text = [], (home / "models.py").read_text()
    for old, new in (
        ("", ""),
        ("k * x)", "x * k)"),
        ("1.5", "1.5001"),
        ("flow**3", "flow**5"),
        ("flow - k", "-flow - k"),
    ):
        (home / "models.py").write_text(text.replace(old, new))
        found.append(keys("valve", home=home))
    assert found[0] == found[1] and all(a != b for a, b in itertools.combinations(found[1:], 2))


@given(st.dictionaries(st.text(max_size=3), st.integers(-999, 999), min_size=1), st.randoms())
def test_a_digest_ignores_order_and_empty_keys_but_no_value(block, random):
    items = random.sample(list(block.items()), len(block))
    assert statement.digest(block) == statement.digest({key: float(n) for key, n in items} | {"later": None})
    assert statement.digest(block) != statement.digest(block | {items[0][0]: items[0][1] + 1e-6})
