"""A run's diagnosis in words: what went badly, by how much, and the likely cause."""

import math
from collections.abc import Iterator

import numpy as np

from polympc.loop.breaches import Breach
from polympc.loop.cycles import Cycle
from polympc.loop.diagnosis import Diagnosis
from polympc.loop.straying import Stray
from polympc.report.display import Display, figure, in_words, spans_in_words

_NOT_A_NUMBER = "Look in its formula for 0/0, or for a root or logarithm of a negative number."


class Warnings:
    def __init__(self, diagnosis: Diagnosis, traceback_file: str) -> None:
        self._found, self._traceback_file = diagnosis, traceback_file
        self._problem, self._trace = diagnosis.problem, diagnosis.trace
        self._predicts, self._open = self._trace.traits.predicts, not self._trace.traits.feedback

    def __iter__(self) -> Iterator[str]:
        """The gravest kinds first."""
        found = self._found
        if self._trace.status != "ok":
            yield self._breakdown()
        yield from map(self._breach, found.broken)
        yield from found.cautions
        yield from (self._stray(name, stray) for name, stray in found.strays.items())
        yield from (self._cycle(name, cycle) for name, cycle in found.cycles.items())
        yield from (self._still(name, reason) for name, reason in found.still.items())
        yield from map(self._saturation, found.saturations)
        if found.often_failed:
            yield self._failures()

    def _breakdown(self) -> str:
        kept = f" The traceback is in {self._traceback_file}, in the results folder." * bool(self._trace.traceback)
        return f"The run failed: {self._trace.status.rstrip('.')}. Its figures cover only what ran.{kept}"

    def passing(self, breach: Breach) -> str:
        """With no word on its cause."""
        name, side = breach.name, "upper" if breach.value > breach.bound else "lower"
        excess, when = self._amount(name, breach.excess), self._time(breach.time)
        return f"{name} broke its {side} limit of {self._value(name, breach.bound)} by {excess}, at t = {when}."

    def _breach(self, breach: Breach) -> str:
        name, when = breach.name, self._time(breach.time)
        if math.isnan(breach.value):
            return f"{name} was not a number at t = {when}, so its limit cannot count as kept. {_NOT_A_NUMBER}"
        if breach.gave_way_to:
            time = Display.of_time(self._problem)
            during = f"{spans_in_words(breach.spans, time)} {time.shown or ''}".strip()
            higher = " and ".join(breach.gave_way_to)
            higher = f"limits on {higher} have" if len(breach.gave_way_to) > 1 else f"limit on {higher} has"
            cause = f"It gave way during t = {during}, since the {higher} a higher priority."
        elif breach.avoidable < breach.excess / 2:
            cause = "The plant starts past this limit, which no controller can help: check the initial values."
        elif self._trace.traits.by_user:
            cause = "The law gets such limits in `seen.limits`, and has to keep them itself."
        elif not self._predicts:
            cause = "This controller does not look at such limits; DMC and NMPC do."
        elif breach.sampled < breach.excess / 2:
            cause = "This was between samples, or just after a move: shorten the sample_time, or leave a margin."
        else:
            cause = (
                "The inputs may be unable to hold it, the horizon too short, or the plant unlike the model: "
                "lengthen the horizon, or leave a margin."
            )
        return f"{self.passing(breach)} {cause}"

    def _stray(self, name: str, stray: Stray) -> str:
        if lost := np.count_nonzero(~np.isfinite(self._trace.values[:, self._problem.rows([name])])):
            return f"{name} was not a number for {self._share(int(lost))}, so it missed its setpoint. {_NOT_A_NUMBER}"
        error = self._found.tracking[name].error[stray.samples]
        side = "above" if (error > 0).all() else "below" if (error < 0).all() else "from"
        start, end = map(self._sample, stray.samples[[0, -1]])
        last, most = self._amount(name, abs(error[-1])), self._amount(name, abs(error).max())
        if stray.kind == "offset":
            what = f"stayed far from its setpoint from t = {start} to {end}, and was then still {last} {side} it"
        elif stray.kind == "drift":
            what = f"drifted far from its setpoint from t = {start} on, and was {last} {side} it at t = {end}"
        else:
            when = f"for {self._share(len(error))}, between t = {start} and {end}"
            what = f"stayed far from its setpoint {when}: up to {most} {side} it"
        return f"{name} {what}. {self._why_far(name, stray)}"

    def _why_far(self, name: str, stray: Stray) -> str:
        found = self._found
        if self._open:
            return "An open loop has no feedback to bring it back."
        if name in found.cycles:
            return "The likely cause is its oscillation."
        if len(found.still) == len(self._problem.inputs):
            return "The likely cause is that no input moved."
        if held := [key for key, saturation in found.saturations.items() if saturation.output == name]:
            return f"The likely cause is that {' and '.join(held)} sat at a limit."
        if held := [key for key, riding in found.riding.items() if riding[stray.samples].mean() > 0.5]:
            return f"The likely cause is that the limit on {held[0]} held it back."
        if self._predicts:
            return {
                "slow": "The controller is sluggish: lower the move_weights.",
                "excursion": "The horizon may be too short, the move_weights too high, or the plant unlike the model.",
            }.get(
                stray.kind,
                "The move_weights may be too high, the horizon too short, or a limit or another aim in the way; "
                "with `estimator: none`, a wrong model leaves an offset.",
            )
        return {
            "offset": "The gain may be too low, or the integral action too slow or off.",
            "drift": "The gain may have the wrong sign, or be too low for this plant.",
        }.get(stray.kind, "The tuning may be too slow for this plant: try `polympc tune`.")

    def _cycle(self, name: str, cycle: Cycle) -> str:
        if self._open:
            remedy = "The plant does so by itself, and needs feedback."
        elif name in self._problem.inputs and self._found.harness.plant.noise.any():
            remedy = "The loop is too tight, or amplifies noise: "
        else:
            remedy = "The loop is too tight for this plant, or for a dead time: "
        if not self._open:
            remedy += "raise the move_weights." if self._predicts else "lower the gain, or slow the integral action."
        return (
            f"{name} oscillated{' more and more' * cycle.growing} from t = {self._sample(cycle.start)} to "
            f"{self._sample(cycle.end)}, by {self._amount(name, cycle.swing)} from peak to trough, with a period of "
            f"{self._sample(cycle.period)}. {remedy}"
        )

    def _still(self, name: str, reason: str) -> str:
        start = self._problem.first_input[self._problem.inputs.index(name)]
        moved = np.max(abs(self._trace.values[:, self._problem.rows([name])] - start))
        if reason in self._found.strays:
            reason += " was far from its setpoint"
        else:
            broken = any(breach.name == reason for breach in self._found.broken)
            reason = f"{reason} broke its limit" if broken else f"another value would have bettered {reason}"
        if self._open:
            cause = "An open loop holds it, unless `inputs` gives a signal."
        else:
            setting = (
                "Its move weight may be too high" if self._predicts else "Its gain may be too low or of the wrong sign"
            )
            cause = f"{setting}, or it may have no effect at that value, as in a dead band: try another start."
        by = f" by more than {self._amount(name, moved)}" * bool(moved)
        return f"{name} never moved{by} from {self._value(name, start)}, though {reason}. {cause}"

    def _saturation(self, name: str) -> str:
        found = self._found.saturations[name]
        return (
            f"{name} sat at its {found.side} limit of {self._value(name, found.bound)} for "
            f"{self._share(found.samples)}, while {found.output} was far from its setpoint. The setpoint may be out of "
            "reach within that limit, or the controller may push the wrong way."
        )

    def _failures(self) -> str:
        failures, steps = self._trace.failures, len(self._trace.troubles)
        return (
            f"{failures.total()} of {steps} steps failed ({100 * failures.total() / steps:.3g} %), and fallback moves "
            f"took their place. The most common cause: {failures.most_common(1)[0][0]}."
        )

    def _value(self, name: str, value: float) -> str:
        return in_words(self._problem, name, value)

    def _amount(self, name: str, difference: float) -> str:
        return in_words(self._problem, name, difference, difference=True)

    def _share(self, samples: int) -> str:
        return f"{min(100 * samples / len(self._trace.troubles), 100):.0f} % of the run"

    def _sample(self, samples: float) -> str:
        return self._time(samples * self._problem.sample_time)

    def _time(self, time: float) -> str:
        display = Display.of_time(self._problem)
        return f"{figure(display(time))} {display.shown or ''}".strip()
