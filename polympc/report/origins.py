"""Which of a reactor's values deserve doubt, as every report lists them."""

from polympc.reactors.reactor import Reactor

_SENTENCES = {
    "assumed": "These parameters' values are assumed, not measured",
    "recalled": "These are only recalled, and have not been checked against their sources",
}


def origins(reactor: Reactor) -> dict[str, list[str]]:
    """By kind. One to which the file gives another value is the user's own."""
    declared = {
        name: own
        for name, own in reactor.blueprint.parameters.items()
        if name in reactor.parameters and (reactor.parameters[name].values == own.value).all()
    }
    return {kind: [name for name, own in declared.items() if getattr(own, kind)] for kind in _SENTENCES}


def in_words(reactor: Reactor) -> list[str]:
    return [f"{_SENTENCES[kind]}: {', '.join(names)}." for kind, names in origins(reactor).items() if names]
