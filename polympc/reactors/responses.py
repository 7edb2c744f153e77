"""A plant with no equations: how each output answers each input, as a step test shows it.

    output = its value at rest + sum over the inputs of  G(s) (input - its value at rest),
    G(s)   = gain exp(-dead_time s) / ((lag1 s + 1) (lag2 s + 1) ...),    divided by s if the response is integrating.

A fit takes this as it stands. Controllers take it sampled, which is exact for held inputs (Astrom and Wittenmark,
Computer-Controlled Systems, section 2.3). For the lags' dx/dt = A x + B u and a dead time of m + f samples of length h,

    x[k+1] = exp(A h) x[k] + Gamma((1 - f) h) u[k-m] + (Gamma(h) - Gamma((1 - f) h)) u[k-m-1],

with Gamma(t) the integral of exp(A s) B from 0 to t. The inputs' past values are states.
"""

import math
from dataclasses import dataclass
from typing import Annotated, Any

import casadi as ca
from pydantic import BeforeValidator, Field

from polympc.config.document import Entry
from polympc.config.errors import shown
from polympc.config.section import Quantity, Section
from polympc.config.units import Unit
from polympc.reactors.blueprint import ANY, Blueprint, Parameter, Variable
from polympc.reactors.equations import quiet_do_mpc
from polympc.reactors.reactor import Delay

MAX_PAST = 300  # samples of all inputs' dead times together; each is a state

_SPARE = 2, 20  # samples by which a plant's dead time may be longer than the model's: as much again, within these
_VARYING = ("plant", "controllers", "tune", "study")
_SQUARINGS, _SHORTEST_LAG = 20, 1e-5  # for exp(A h), which then holds down to this share of h
_ORIGIN = "the file's `responses`"


class ResponseSettings(Section):
    gain: Quantity
    """The output's lasting change for a unit step of the input; if it is integrating, its lasting slope."""
    lags: Annotated[
        list[Quantity], BeforeValidator(lambda v: v if isinstance(v, list) else [v]), Field(max_length=6)
    ] = []
    """The time constants."""
    dead_time: Quantity = 0
    integrating: bool = False


@dataclass(frozen=True)
class Response:
    output: str
    input: str
    lags: int
    integrating: bool

    @property
    def name(self) -> str:
        return f"{self.output}.{self.input}"

    @property
    def order(self) -> int:
        return self.lags + self.integrating

    @property
    def keys(self) -> list[str]:
        """Of its parameters."""
        return [f"{self.name}.{key}" for key in ("gain", *(f"lag{i + 1}" for i in range(self.lags)), "dead_time")]


@dataclass(frozen=True)
class Responses:
    """A call builds the do-mpc model."""

    pairs: tuple[Response, ...]
    sample_time: float | None = None  # None for the continuous form
    past: tuple[int, ...] = ()  # the samples that are kept of each input

    @classmethod
    def read(cls, block: Entry) -> "Responses":
        pairs = []
        for output, inputs in block.items():
            if not inputs.items():
                raise inputs.error(f"{output} answers no input", "Write, say, {Q: {gain: 1, lags: [10]}}.")
            for name, entry in inputs.items():
                if name in block.value:
                    raise entry.error(f"{name} is an output too", "Give the input another name.")
                settings = ResponseSettings.read(entry)
                pairs.append(Response(output, name, len(settings.lags), settings.integrating))
        if not pairs:
            raise block.error("there is no response", "Write, say, {T: {Q: {gain: 1, lags: [10]}}}.")
        return cls(tuple(pairs))

    @property
    def outputs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(pair.output for pair in self.pairs))

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(pair.input for pair in self.pairs))

    @property
    def delays(self) -> tuple[Delay, ...]:
        pairs = () if self.sample_time else self.pairs
        return tuple(Delay(f"{pair.name}.arrived", pair.input, f"{pair.name}.dead_time") for pair in pairs)

    def parameters(self, block: Entry, time: Unit, units: dict[str, Unit]) -> dict[str, Parameter]:
        found = {}
        for pair in self.pairs:
            entry = ResponseSettings.checked(block / pair.output / pair.input)
            gain = units.get(pair.output, Unit()).times(units.get(pair.input, Unit()), -1)
            given = [entry / "gain", *(entry / "lags").elements(), entry / "dead_time"]
            for key, own in zip(pair.keys, given, strict=True):
                unit = time if key != pair.keys[0] else gain.times(time, -1) if pair.integrating else gain
                with own.blamed():
                    value = unit.read(own.value, difference=True)
                if key != pair.keys[0] and (value < 0 or (value == 0 and key != pair.keys[-1])):
                    raise own.error(f"{shown(own.value)} is not above zero", "Give a positive time, or leave it out.")
                text = "delta_degC" if unit.is_temperature and unit.is_like("K") else unit.text
                found[key] = Parameter(value, text, origin=_ORIGIN, possible=ANY if key == pair.keys[0] else None)
        for name in (*self.outputs, *self.inputs):
            found[f"{name}.rest"] = Parameter(0.0, units.get(name, Unit()).text, "", _ORIGIN, ANY, initial_of=name)
        return found

    def sampled(self, sample_time: float, parameters: dict[str, Parameter], block: Entry) -> "Responses":
        """Each past value slows every step, so there are spare ones only if the file varies a dead time."""
        longest = dict.fromkeys(self.inputs, 0.0)
        for pair in self.pairs:
            longest[pair.input] = max(longest[pair.input], parameters[pair.keys[-1]].value / sample_time)
        if (total := sum(longest.values())) > MAX_PAST:
            cause = f"the inputs' dead times come to {total:.0f} samples, above the limit of {MAX_PAST}"
            raise block.error(cause, "Lengthen the sample_time; a tenth of the dead time is short enough.")
        varied = any("dead_time" in repr((block.document.root / key).value) for key in _VARYING)
        past = [math.floor(own + varied * min(max(own, _SPARE[0]), _SPARE[1]) + 1e-9) + 1 for own in longest.values()]
        return Responses(self.pairs, sample_time, tuple(past))

    def blueprint(self, parameters: dict[str, Parameter], time: Unit) -> Blueprint:
        """Its states are deviations, and so start at zero."""
        states = [f"{pair.name}.x" for pair in self.pairs if pair.order] or ["idle"] * (not self.sample_time)
        declared = parameters | {delay.signal: Parameter(0.0, possible=ANY) for delay in self.delays}
        for pair in self.pairs if self.sample_time else ():
            longest = self.past[self.inputs.index(pair.input)] * (self.sample_time or 0) * (1 + 1e-9)
            own = declared[pair.keys[-1]]
            declared[pair.keys[-1]] = Parameter(own.value, own.unit, origin=own.origin, possible=(0.0, longest))
        return Blueprint(
            self,
            "responses to steps of the inputs",
            time.text,
            dict.fromkeys(states + [f"{name}.past" for name in self.inputs[: len(self.past)]], Variable(initial=0.0)),
            declared,
            sensors=self.outputs,
            quality=tuple((name,) for name in self.outputs),
        )

    def __call__(self) -> Any:
        with quiet_do_mpc() as do_mpc:
            model = do_mpc.model.Model("discrete" if self.sample_time else "continuous")
            rest = {name: model.set_variable("_p", f"{name}.rest") for name in (*self.outputs, *self.inputs)}
            history = {name: model.set_variable("_u", name) - rest[name] for name in self.inputs}  # the latest first
            for name, count in zip(self.inputs, self.past, strict=False):
                history[name] = ca.vertcat(history[name], model.set_variable("_x", f"{name}.past", count))
                model.set_rhs(f"{name}.past", history[name][:-1])
            outputs = {name: rest[name] for name in self.outputs}
            for pair in self.pairs:
                gain, *lags, dead_time = (model.set_variable("_p", key) for key in pair.keys)
                if self.sample_time:
                    response = self._sampled(model, pair, lags, history[pair.input], dead_time / self.sample_time)
                else:
                    response = _continuous(
                        model, pair, lags, model.set_variable("_tvp", f"{pair.name}.arrived") - rest[pair.input]
                    )
                outputs[pair.output] = outputs[pair.output] + gain * response
            if not (self.sample_time or any(pair.order for pair in self.pairs)):  # do-mpc wants a state
                model.set_rhs("idle", 0 * model.set_variable("_x", "idle"))
            for name, value in outputs.items():
                model.set_expression(name, value)
                model.set_meas(name, value, meas_noise=False)
            model.setup()
        return model

    def _sampled(self, model: Any, pair: Response, lags: list[ca.SX], history: ca.SX, samples: ca.SX) -> ca.SX:
        """The response for a gain of 1. Like every sensor, it is read before the sample's move is made."""
        h, count = self.sample_time or 0.0, history.numel()
        whole = ca.fmin(ca.floor(samples + 1e-9), count - 1)
        newer, older = (sum(history[i] * (whole + age == i) for i in range(count)) for age in (0, 1))
        if not pair.order:
            return sum(history[i] * (ca.fmin(whole + 1, count - 1) == i) for i in range(1, count))
        x, system = (
            model.set_variable("_x", f"{pair.name}.x", pair.order),
            _system(pair, [ca.fmax(lag, _SHORTEST_LAG * h) for lag in lags]),
        )
        full, late = (_exponential_less_one(system * span)[1:, :] for span in (h, (1 - (samples - whole)) * h))
        model.set_rhs(f"{pair.name}.x", x + full[:, 1:] @ x + late[:, 0] * newer + (full[:, 0] - late[:, 0]) * older)
        return x[-1]


def _continuous(model: Any, pair: Response, lags: list[ca.SX], arrived: ca.SX) -> ca.SX:
    if not pair.order:
        return arrived
    x = model.set_variable("_x", f"{pair.name}.x", pair.order)
    model.set_rhs(f"{pair.name}.x", (_system(pair, lags) @ ca.vertcat(arrived, x))[1:])
    return x[-1]


def _system(pair: Response, lags: list[ca.SX]) -> ca.SX:
    """d/dt of (the held input, then each lag's output, then the integral of the last), as a matrix."""
    matrix = ca.SX(pair.order + 1, pair.order + 1)
    for i, lag in enumerate(lags, 1):
        matrix[i, i - 1], matrix[i, i] = 1 / lag, -1 / lag
    if pair.integrating:
        matrix[-1, -2] = 1
    return matrix


def _exponential_less_one(matrix: ca.SX) -> ca.SX:
    """exp(matrix) - I, by Taylor's series and squaring, which holds for equal lags too (Moler and Van Loan, 2003)."""
    small = matrix / 2**_SQUARINGS
    found = small + small @ small @ (ca.SX.eye(matrix.size1()) / 2 + small / 6)
    for _ in range(_SQUARINGS):
        found = 2 * found + found @ found
    return found
