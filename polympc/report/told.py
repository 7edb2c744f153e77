"""What a controller knew as it ran, in words, so that a reader can judge whether a comparison is fair."""

from collections.abc import Mapping

from polympc.loop.harness import Trace


def told(trace: Trace) -> str:
    traits, problem, estimator = trace.traits, trace.told, trace.settings.estimator
    model, sensors = problem.reactor.name, ", ".join(traits.sensors)
    through = f" through an {estimator.type.upper()} on that model" if estimator and trace.settings.estimates else ""
    if not traits.feedback:
        return "It was told nothing."
    if traits.by_user:
        return f"It was given the nominal {model}, and saw {sensors}{through}, the setpoints and the limits."
    if not traits.predicts:
        seen = f"{sensors}{through}, the present setpoints and the input limits"
        return f"It was designed on the nominal {model}, and saw {seen}."
    ahead = f"the setpoints {traits.preview} samples ahead" if traits.preview else "the present setpoints"
    if isinstance(traits.dead_time, Mapping):
        each = (f"{problem.reactor.time.write(time)} for {name}" for name, time in traits.dead_time.items())
        model += f" and dead times of {', '.join(each)}"
    elif traits.dead_time:
        model += f" and a dead time of {problem.reactor.time.write(traits.dead_time)}"
    limits = ", ".join(problem.limits) or "nothing"
    return (
        f"It predicted with the nominal {model}, and saw {sensors}, {ahead} and the limits on {limits}."
        + f" It planned for {traits.scenarios} scenarios of {', '.join(traits.uncertain)}." * (traits.scenarios > 1)
        + " It was told the end conditions too." * traits.ends_batch
    )
