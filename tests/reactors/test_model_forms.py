"""Models in the forms in which people write them. Each is A' = u - k A, whose solution is known."""

import pickle
import textwrap

import casadi as ca
import numpy as np
import pytest
from cases import columns

import polympc
from polympc.reactors.equations import quiet_do_mpc

SOURCE = """
import do_mpc
import polympc

def build(k=0.2, finished=True):
    model = do_mpc.model.Model("continuous")
    A, u = model.set_variable("_x", "A"), model.set_variable("_u", "u")
    model.set_rhs("A", u - k * A)
    if finished:
        model.setup()
    return model

def needy(k):
    return build(k)

def several():
    model = build()
    return "a name", model, do_mpc.simulator.Simulator(model)

def two():
    return build(), build()

def assorted():
    return {"pair": two(), 3: [build()], "a key: odd": {"x-1": build()}, "rig": Rig()}

class Rig:
    def __init__(self, k=0.2):
        self.k, self.model = k, build(k)

    def faster(self, times):
        return build(self.k * times)

    @property
    def latest(self):
        return self.model

class Derived(do_mpc.model.Model):
    def __init__(self):
        super().__init__("continuous")
        A, u = self.set_variable("_x", "A"), self.set_variable("_u", "u")
        self.set_rhs("A", u - 0.2 * A)

def open_rate():
    model = do_mpc.model.Model("continuous")
    A, u = model.set_variable("_x", "A"), model.set_variable("_u", "u")
    k, price = model.set_variable("_p", "k"), model.set_variable("_tvp", "price")
    model.set_variable("_p", "spare")
    model.set_expression("worth", price * A)
    model.set_rhs("A", u - k * A)
    model.setup()
    return model

ready, rig, shelf = build(), Rig(), {"tank": build()}
declared = polympc.Blueprint(
    open_rate,
    time_unit="min",
    variables={
        "A": polympc.Variable("mol/L", "the reactant", initial=1.0, valid=(0.5, 2.0)),
        "u": polympc.Variable("mol/L/min", initial=0.0, possible=(0.0, 1.0)),
    },
    parameters={"k": polympc.Parameter(0.2, "1/min", origin="assumed")},
)
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "plant.py").write_text(SOURCE)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def decay(model, **more):
    reactor = {"model": model, "initial": {"A": 1, "u": 0}} | more
    return {"reactor": reactor, "duration": 5, "sample_time": 1, "controllers": {"open_loop": {}}}


def assert_decays(experiment, folder):
    run, summary = columns(experiment, "open_loop", folder)
    assert summary["status"] == "ok"
    assert run["A"] == pytest.approx(np.exp(-0.2 * run["time"]), rel=1e-6)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("needy", {"k": 0.2}),
        ("needy", [0.2]),
        ("build", {"finished": False}),
        ("several", None),
        ("Rig", {"k": 0.2}),
        ("Rig.latest", None),
        ("Rig.faster", {"k": 0.1, "times": 2}),
        ("Derived", None),
        ("ready", None),
        ("rig", None),
        ("rig.model", None),
        ("shelf.tank", None),
        ("shelf['tank']", None),
        ("two[-1]", None),
    ],
)
def test_a_model_is_found_in_what_is_named(name, arguments, folder):
    assert_decays(decay(f"plant.py:{name}", arguments=arguments), folder)


@pytest.mark.parametrize(
    ("name", "arguments", "cause"),
    [
        ("needy", None, r"needy\(\) needs k"),
        ("build", {"rate": 1}, "takes no argument 'rate'"),
        ("ready", [1], "takes no arguments"),
        ("two", None, "several do-mpc models"),
        ("two[2]", None, r"no item 2.*two\[1\]"),
        ("rig.k", None, "not a do_mpc.model.Model"),
        ("rig.modle", None, "no function or object 'modle'"),
    ],
)
def test_a_wrong_name_or_argument_is_named(name, arguments, cause, folder):
    with pytest.raises(polympc.InputError, match=cause):
        polympc.load(decay(f"plant.py:{name}", arguments=arguments))


def test_each_of_several_models_loads_by_the_name_that_is_offered(folder):
    with pytest.raises(polympc.InputError) as caught:
        polympc.load(decay("plant.py:assorted"))
    offered = caught.value.cause.partition("models: ")[2].split(", ")
    assert len(offered) == 5
    for name in offered:
        assert_decays(decay(f"plant.py:{name}"), folder)


@pytest.mark.parametrize("installed", [False, True])
def test_a_module_of_a_package(installed, folder, monkeypatch):
    name = f"works_{installed}"
    package = folder / ("site" if installed else "") / name
    package.mkdir(parents=True)
    (package / "__init__.py").write_text("")
    (package / "data.py").write_text("RATE = 0.2")
    (package / "tank.py").write_text(SOURCE + "\nfrom .data import RATE\nmodel = build(RATE)")
    if installed:
        monkeypatch.syspath_prepend(package.parent)
    assert_decays(decay(f"{name}.tank:model"), folder)


def notebook_model(symbols="SX", rate=lambda A: 0.2 * A, *, driven=True):
    with quiet_do_mpc() as do_mpc:
        model = do_mpc.model.Model("continuous", symbols)
    A = model.set_variable("_x", "A")
    model.set_rhs("A", (model.set_variable("_u", "u") if driven else 0) - rate(A))
    model.setup()
    return model


def test_a_model_object_is_taken_from_python(tmp_path):
    experiment = decay(notebook_model())
    assert_decays(experiment, tmp_path)
    controlled = experiment | {"setpoint": {"A": 2}, "controllers": {"pid": {"gain": 1, "integral_time": 5}}}
    controller = polympc.load(controlled).controller("pid")
    assert pickle.loads(pickle.dumps(controller)).step(0, [1]) == controller.step(0, [1]) != 0


def test_a_model_with_no_input_is_simulated(tmp_path):
    assert_decays(decay(notebook_model(driven=False), initial={"A": 1}), tmp_path)


def by_linear_solve(A):
    return ca.solve(ca.blockcat([[5 + A, A], [1, 1]]), ca.vertcat(A, 0))[0]


def by_root_finder(A):
    rate, given = ca.SX.sym("rate"), ca.SX.sym("given")
    residual = ca.Function("residual", [rate, given], [rate + rate**3 - 0.2 * given - (0.2 * given) ** 3])
    return ca.rootfinder("root", "newton", residual)(0.1, A)


@pytest.mark.parametrize("rate", [by_linear_solve, by_root_finder])
def test_mx_models_are_compiled_without_a_word(rate, tmp_path, compiler, capfd):
    experiment = decay(notebook_model("MX", rate))
    assert_decays(experiment, tmp_path)
    nmpc = {"horizon": 5, "weights": 1, "move_weights": 1e-3, "estimator": "none"}
    run, _ = columns(
        experiment | {"setpoint": {"A": 2}, "duration": 12, "controllers": {"nmpc": nmpc}}, "nmpc", tmp_path
    )
    assert (run["A"][-1], run["u"][-1]) == pytest.approx((2, 0.4), rel=1e-3)
    assert capfd.readouterr().err == ""


def test_only_parameters_in_use_need_a_value(folder):
    experiment = decay("plant.py:open_rate", parameters={"k": 0.2})
    assert_decays(experiment, folder)
    with pytest.raises(polympc.InputError, match="price"):
        polympc.load(experiment | {"limits": {"worth": {"max": 1}}})
    with pytest.raises(polympc.InputError, match="value of k is missing"):
        polympc.load(decay("plant.py:open_rate"))


def test_a_blueprint_gives_a_model_what_built_ins_have(folder, polympc_cli):
    text = """
        reactor: plant.py:declared
        duration: 300 s
        sample_time: 1 min
        controllers: {open_loop: {}}
    """
    (folder / "job.yaml").write_text(textwrap.dedent(text))
    run, summary = columns("job.yaml", "open_loop", folder)
    assert run["A [mol/L]"][-1] == pytest.approx(np.exp(-1), rel=1e-6)
    assert summary["notes"] == ["A left the range where the model is valid, 0.5 mol/L to 2 mol/L."]
    with pytest.raises(polympc.InputError, match="u cannot be 2"):
        polympc.load("job.yaml", overrides=["reactor.initial.u=2"])
    status, output, _ = polympc_cli("list", "plant.py:declared")
    assert status == 0
    assert all(word in output for word in ("the reactant", "1/min", "assumed", "worth", "spare"))
