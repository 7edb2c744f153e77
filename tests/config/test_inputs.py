"""Files as people save them, and what they are told when one is wrong."""

import codecs

import pytest
from cases import MODELS, lag
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import polympc
from polympc.config import yaml
from polympc.config.units import Unit

GOOD = """\
reactor: mma_solution
duration: 2 min
sample_time: 10 s
setpoint:
  T: 61 °C
limits:
  u: {min: 0, max: 1}
plant:
  noise: {T: 0.1 K}
controllers:
  nmpc:
    horizon: 5
"""
BOMB = "a: &a [1, 1, 1, 1, 1, 1, 1, 1, 1]\n" + "".join(
    f"{new}: &{new} [{', '.join([f'*{old}'] * 9)}]\n" for old, new in zip("abcdefghij", "bcdefghijk", strict=True)
)


@pytest.mark.parametrize(
    ("old", "new", "line", "key", "words"),
    [
        ("duration", "duraton", 2, "duraton", "Did you mean 'duration'"),
        ("horizon", "horizn", 12, "controllers.nmpc.horizn", "Did you mean 'horizon'"),
        ("horizon: 5", "horizon: 5\n    horizon: 6", 13, "controllers.nmpc.horizon", "first stands on line 12"),
        ("mma_solution", "mma_solutoin", 1, "reactor.model", "Did you mean 'mma_solution'"),
        ("nmpc:", "mpc:", 11, "controllers.mpc", "Did you mean 'nmpc'"),
        ("T: 61", "t: 61", 5, "setpoint.t", "Did you mean 'T'"),
        ("61 °C", "61", 5, "setpoint.T", "Write 61 degC"),
        ("61 °C", "61 K", 5, "setpoint.T", "If you meant Celsius"),
        ("61 °C", "61 C", 5, "setpoint.T", "Did you mean degC"),
        ("61 °C", "61 kW", 5, "setpoint.T", "wrong dimension"),
        ("61 °C", "61,5 °C", 5, "setpoint.T", "decimal point"),
        ("61 °C", ".nan", 5, "setpoint.T", "not a finite number"),
        ("61 °C", "1 K**9**9**9", 5, "setpoint.T", "not a known unit"),
        ("61 °C", "[[1 min, 61 °C], [0 min, 62 °C]]", 5, "setpoint.T[1]", "backwards"),
        ("61 °C", "[61 °C, 62 °C]", 5, "setpoint.T[0]", "a pair"),
        ("61 °C", "{file: none.csv}", 5, "setpoint.T.file", "there is no file"),
        ("2 min", "120", 2, "duration", "120 min"),
        ("2 min", "-2 min", 2, "duration", "not a positive time"),
        ("2 min", "1e9 h", 2, "duration", "limit of 1,000,000"),
        ("10 s", "1 h", 3, "sample_time", "longer than the duration"),
        ("sample_time: 10 s\n", "", 1, "sample_time", "missing"),
        ("min: 0, max: 1", "min: 0.8, max: 0.2", 7, "limits.u", "crossed"),
        ("min: 0, max: 1", "max: 100", 7, "limits.u.max", "from 0 to 1"),
        ("min: 0, max: 1", "rate: -1", 7, "limits.u.rate", "above zero"),
        ("u: {min: 0, max: 1}", "Mn: {rate: 1}", 7, "limits.Mn.rate", "only an input"),
        ("u: {min", "heater: {min", 7, "limits.heater", "Choose from"),
        ("{T: 0.1 K}", "{Tj: 0.1 K}", 9, "plant.noise.Tj", "no sensor"),
        ("{T: 0.1 K}", "{T: -1 K}", 9, "plant.noise.T", "negative"),
        ("noise: {T: 0.1 K}", "parameters: {UAR: -5 %}", 9, "plant.parameters.UAR", "Did you mean 'UAr'"),
        ("noise: {T: 0.1 K}", "parameters: {UAr: 5 %}", 9, "plant.parameters.UAr", "no sign"),
        ("noise: {T: 0.1 K}", "parameters: {Cr: -100 %}", 8, "plant", "equation of T"),
        ("noise: {T: 0.1 K}", "disturbances: [{set: {f: 1}}]", 9, "plant.disturbances[0].at", "missing"),
        ("horizon: 5", "horizon: 100000000", 12, "controllers.nmpc.horizon", "limit of 1,000"),
        ("horizon: 5", "horizon: 0", 12, "controllers.nmpc.horizon", "greater than or equal to 1"),
        ("horizon: 5", "horizon: true", 12, "controllers.nmpc.horizon", "integer"),
        ("horizon: 5", "horizon: 5\n    control_horizon: 6", 13, "controllers.nmpc.control_horizon", "at most 5"),
        ("horizon: 5", "solver: ipotp", 12, "controllers.nmpc.solver", "Did you mean 'ipopt'"),
        ("horizon: 5", "weights: {Tj: 1}", 12, "controllers.nmpc.weights.Tj", "with a setpoint"),
        ("horizon: 5", "move_weights: {u: -1}", 12, "controllers.nmpc.move_weights.u", "negative"),
        ("horizon: 5", "estimator: none", 12, "controllers.nmpc.estimator", "needs a sensor for conversion"),
        ("horizon: 5", "estimator: kalman", 12, "controllers.nmpc.estimator.type", "Choose from: ekf"),
        ("    horizon", "\thorizon", 12, None, "Use spaces"),
        ("max: 1}", "max: 1", 8, None, "from line 7"),
        ("plant:", "format: 2\nplant:", 8, "format", "Upgrade"),
        ("mma_solution", "!!python/object/apply:os.getcwd []", 1, "reactor", "a mapping is needed"),
        ("mma_solution", "&self [*self]", 1, "reactor[0]", "nesting"),
    ],
)
def test_an_error_has_file_line_key_cause_and_remedy(old, new, line, key, words, tmp_path):
    path = tmp_path / "batch.yaml"
    path.write_text(GOOD.replace(old, new), encoding="utf-8")
    with pytest.raises(polympc.InputError) as caught:
        polympc.load(path)
    assert str(caught.value).startswith(f"{path}, line {line}" + (f", {key}:" if key else ":"))
    assert words in str(caught.value) and caught.value.hint


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "empty"),
        (b"- 1", "a mapping is needed"),
        (b"PK\x03\x04\x00\x00\xff\xfe\x00", "not a text file"),
        (b"#" * 1_000_001, "limit of 1 MB"),
        (BOMB.encode(), "limit of 200,000 values"),
        (b"[" * 5000, "nesting"),
        (b"a: &a " + b"x" * 50_000 + b"\nb: [" + b"*a," * 500 + b"]", "limit of 200,000 values"),
        (b'"\\ud800": 1', "half of a character"),
        (b"seed: 0x" + b"f" * 5000, "cannot be read as int"),
        (b"seed: !!bool maybe", "cannot be read as bool"),
        (b"%YAML 1.1\n---\n%YAML 1.0\n---\nseed: 1", "not valid YAML"),
        ("a: 1\x85\x85b: [".encode(), "not valid YAML"),
        (GOOD.encode() + b"---\nseed: 1", "second YAML document"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_files_that_are_no_experiment(content, words, tmp_path):
    (tmp_path / "x.yaml").write_bytes(content)
    with pytest.raises(polympc.InputError, match=words):
        polympc.load(tmp_path / "x.yaml")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("reactor.initial={u: 0}", "initial value of x is missing"),
        ("reactor.initial={x: 0}", "before the first move"),
        ("reactor.parameters={gain: 1}", "value of tau, load is missing"),
        ("reactor.parameters.tau=0", "equation of x"),
        ("reactor.initial.x=[1, 2]", "not a number"),
        ("duration=2 h", "reactor.time_unit"),
        ("setpoint.x=1 K", "reactor.units"),
        ("reactor.time_unit=kg", "not a unit of time"),
        (f"reactor.model={MODELS}:lagg", "Did you mean 'lag'"),
        (f"reactor.model={MODELS}", "names no function"),
        (f"reactor.model={MODELS}:chain", "no parameter named 'gain'"),
        ("setpoint={}", "no setpoint to follow"),
        ("seed", "KEY=VALUE"),
    ],
)
def test_mistakes_with_a_users_model(change, words):
    with pytest.raises(polympc.InputError, match=words):
        polympc.load(lag(), overrides=[change])


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("\nimport nothing_of_the_kind", "line 2, failed to import: ModuleNotFoundError"),
        ("def build(:", "line 1, failed to import: SyntaxError"),
        ("raise SystemExit", "SystemExit"),
        ("def build():\n    return 1 / 0", r"line 2, failed in build\(\): ZeroDivisionError"),
        ("def build(): pass", "returned NoneType"),
    ],
)
def test_a_model_that_fails_to_build(code, words, tmp_path):
    (tmp_path / "plant.py").write_text(code)
    with pytest.raises(polympc.InputError, match=words):
        polympc.load(lag(reactor=f"{tmp_path}/plant.py:build"))


junk = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.sampled_from(["T", "u", "1 s", "-5 %", "all", "", "é"]),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["x", "u", "max", "file", "at"]), inner)
    ),
    max_leaves=5,
)
PLACES = """reactor reactor.initial reactor.initial.x reactor.parameters.tau reactor.units reactor.units.x duration
setpoint setpoint.x limits limits.u limits.u.rate limits.x.max measure plant plant.noise.x plant.parameters.tau
plant.initial.x plant.delay plant.disturbances seed controllers controllers.pid controllers.pid.type
controllers.pid.pairing controllers.pid.effect controllers.pid.integral_time controllers.dmc.switch_time
controllers.gmv.Q controllers.gmv.delay controllers.gmv.load_time controllers.pid.cascade controllers.pid.model
controllers.open_loop.inputs controllers.open_loop.inputs.u tune tune.plants plant.gain
controllers.nmpc.weights controllers.nmpc.maximize controllers.nmpc.estimator controllers.nmpc.estimator.disturbed"""


@pytest.mark.parametrize("place", PLACES.split())
@given(junk)
@pytest.mark.slow
def test_any_value_anywhere_loads_or_is_explained(place, value):
    try:
        polympc.load(lag(), overrides=[f"{place}={yaml.dump(value)}"])
    except polympc.InputError as error:
        assert error.key and error.cause and error.hint


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252"])
def test_encodings_and_line_ends(encoding, newline, tmp_path):
    (tmp_path / "x.yaml").write_bytes(GOOD.replace("\n", newline).encode(encoding))
    assert polympc.load(tmp_path / "x.yaml")._contest.document.data == yaml.parse(GOOD, "")[0]


def test_yaml_is_version_1_2_with_merges():
    data, lines = yaml.parse("a: &a {x: 1e-5, y: no}\nb: {<<: *a, y: 010, 1: 2001-01-01}", "")
    assert data == {"a": {"x": 1e-5, "y": "no"}, "b": {"x": 1e-5, "y": 10, "1": "2001-01-01"}}
    assert (lines["b", "x"], lines["b", "y"]) == (1, 2)


def test_truth_values_of_yaml_1_1():
    assert yaml.parse("%YAML 1.1\n---\n[yes, On, TRUE, no, off]", "")[0] == [True, True, True, False, False]


def test_the_first_of_several_merges_prevails():
    assert yaml.parse("- &a {x: 1}\n- &b {x: 2, y: 2}\n- {<<: [*a, *b]}", "")[0][2] == {"x": 1, "y": 2}


def test_names_of_reactors_types_and_choices_in_any_case():
    laws = {"PID": {}, "mine": {"type": "NMPC", "solver": "SQP", "estimator": "EKF"}}
    contest = polympc.load(yaml.parse(GOOD, "")[0] | {"reactor": "MMA_solution", "controllers": laws})._contest
    pid, mine = contest.controllers["PID"], contest.controllers["mine"]
    assert (contest.reactor.name, pid.type) == ("mma_solution", "pid")
    assert (mine.type, mine.solver, mine.estimator.type) == ("nmpc", "sqp", "ekf")


@pytest.mark.parametrize(
    ("text", "unit", "difference", "expected"),
    [
        ("70 degC", "K", False, 343.15), ("70°C", "K", False, 343.15), ("70 ºC", "K", False, 343.15),
        ("158 °F", "degC", False, 70), ("\u22125\u00a0℃", "K", False, 268.15), ("0.1 degC", "K", True, 0.1),
        ("1 K", "degC", True, 1), ("9 degF", "K", True, 5), ("1.5 kW", "W", False, 1500), ("80 %", "-", False, 0.8),
        ("6 degC/min", "(K)/s", True, 0.1), ("6 K/min", "(degC)/h", True, 360), ("6 /min", "1/s", True, 0.1),
        ("2 m³/h", "L/h", False, 2000), ("50 mol/m3", "mol/L", False, 0.05), ("60 min⁻¹", "1/s", False, 1),
    ],
)  # fmt: skip
def test_quantities(text, unit, difference, expected):
    assert Unit(unit).read(text, difference=difference) == approx(expected)


@given(st.floats(-1e300, 1e300), st.sampled_from(["K", "degC", "mol/L", "1/s", "-", None]))
def test_written_quantities_read_back_exactly(number, unit):
    assert Unit(unit).read(yaml.parse(yaml.dump(Unit(unit).write(number)), "")[0]) == number


def setpoint_from(content, folder, more=""):
    (folder / "profile.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    (folder / "x.yaml").write_text(GOOD.replace("61 °C", f"{{file: profile.csv{more}}}"))
    return polympc.load(folder / "x.yaml")._contest.problem.setpoints.profiles[0]


@pytest.mark.parametrize(
    ("content", "more"),
    [
        ("time [min],T [degC]\n0,60\n1.5,62.5\n1.5,61\n", ""),
        ("Time (s);T (°C)\r\n0;60\r\n90;62,5\r\n\r\n90;61\r\n;\r\n".encode("cp1252"), ""),
        (codecs.BOM_UTF16_LE + "t [s]\tT [K]\n0\t333.15\n90\t335.65\n90\t334.15".encode("utf-16-le"), ""),
        ("Batch 7, recipe B\n\ntime,T\nmin,°C\n0,60\n1.5,62.5\n1.5,61\n", ""),
        (',"time [min]","Tj [K]","T [degC]",note\n0,0,1,60,a\n1,1,1,,b\n2,1.5,1,62.5,\n3,1.5,1,61,c\n', ""),
        ("T [degC],time\n60,0:00:00\n62.5,0:01:30\n61,0:01:30\n", ""),
        ("# time [min]  wanted [degC]\n0   60\n1.5  62.5\n# cool\n1.5  61\n", ""),
        ("t [min],wanted [degC]\n0,60\n1.5,62.5\n1.5,61\n", ""),
        ("TIME [MIN],t [°c]\n0,60\n1.5,62.5\n1.5,61\n", ""),
        ("0,1,60\n1.5,1,62.5\n1.5,1,61\n", ", column: 3, time_unit: min, unit: degC"),
    ],
)
def test_setpoint_tables_as_people_save_them(content, more, tmp_path):
    profile = setpoint_from(content, tmp_path, more)
    assert (profile.times.tolist(), profile.values) == ([0, 90, 90], approx([333.15, 335.65, 334.15]))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("time,T [K]\n0,330\n1,331", "time_unit: min"),
        ("time [s],T\n0,60\n1,61", "unit: degC"),
        ("time [s],a [K],b [K]\n0,330,330", "Add `column:`"),
        ("time [s],T [K]\n0,330\n1,33O", "line 3, column T: '33O' is not a number"),
        ("time [s],T [K]\n0,33O\n1,330\n2,330", "line 2, column T: '33O' is not a number"),
        ("time [s],T [K]\n,330\n1,330", "line 2, column time: the time is missing"),
        ("time [s],T [K]\n#REF!,330\n1,330", "'#REF!' is not a number"),
        ("time [s],T [K]\n5,330\n1,330", "line 3, column time: time runs backwards"),
        ('time [s],T [K]\n0,330\n"1,200",330', "decimals or thousands"),
        ("time [s],T [K]\n0,330,5\n1,331,5", "more cells than the header"),
        ("time [s],T [kg]\n0,330", "wrong dimension"),
        ("time [s],T [K]\n", "no row holds"),
    ],
)
def test_doubtful_tables_are_refused(content, words, tmp_path):
    with pytest.raises(polympc.InputError, match=words):
        setpoint_from(content, tmp_path)
