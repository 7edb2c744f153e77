"""Draws the three figures of docs/recipes.md from the shipped examples, and prints the numbers beside them."""

import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

import polympc
from polympc.report import chromatogram, figures
from polympc.report.figures import COLOURS, Layout

DOCS = Path(__file__).parents[1] / "docs"
LIMIT = {"color": "#555555", "lw": 1, "ls": (0, (8, 3)), "gid": " limit"}


def done(job, name, sheet):
    """The result, and the columns of one of its files by their bare names."""
    with tempfile.TemporaryDirectory() as folder:
        began, experiment = time.perf_counter(), polympc.load(name)
        result = getattr(experiment, job)(out=folder)
        print(f"{job} {name}: {time.perf_counter() - began:.0f} s, ok {result.ok}")
        titles, *rows = (line.split(",") for line in Path(folder, sheet).read_text(encoding="utf-8-sig").splitlines())
    columns = np.array([[float(cell or "nan") for cell in row] for row in rows]).T
    return (
        experiment,
        result.summary,
        {title.rpartition(" [")[0]: own for title, own in zip(titles, columns, strict=True)},
    )


def panel(label, curves, axes, limits=(), window=None):
    for x, y, look in curves:
        axes.plot(x / 3600, y, **look)
    for limit in limits:
        axes.axhline(limit, **LIMIT)
    axes.set(xlabel="time [h]", ylabel=label, ylim=window)


def save(name, panels):
    (DOCS / name).write_bytes(figures.png(figures.draw(Layout("", panels))))


def semibatch():
    _, planned, plan = done("optimize", "recipe_semibatch", "setpoint.csv")
    _, ran, plant = done("run", "recipe_semibatch", "nmpc.csv")
    _, usual, starved = done("optimize", "recipe_starved", "setpoint.csv")
    batches = {
        "optimum, on the model": plan,
        "NMPC, on the mismatched plant": plant,
        "starved feed, on the model": starved,
    }

    def curves(of):
        return [
            (own["time"], of(own), {"color": COLOURS[i], "gid": label})
            for i, (label, own) in enumerate(batches.items())
        ]

    save(
        "recipe_semibatch.png",
        [
            partial(panel, "polymer [g]", curves(lambda own: own["polymer"])),
            partial(
                panel, "styrene in the new polymer", curves(lambda own: own["instant_styrene"]), limits=(0.48, 0.52)
            ),
            partial(panel, "T_adiabatic [°C]", curves(lambda own: own["T_adiabatic"] - 273.15), limits=(130,)),
            partial(panel, "T [°C]", curves(lambda own: own["T"] - 273.15), limits=(95,)),
        ],
    )
    for label, own in batches.items():
        ends = {key: round(own[key][-1], 3) for key in ("polymer", "conversion", "Mw")}
        print(
            label, f"{own['time'][-1] / 60:.0f} min", ends, own["instant_styrene"].min(), own["instant_styrene"].max()
        )
    print(
        planned["status"], usual["status"], {key: ran["controllers"]["nmpc"][key] for key in ("violations", "warnings")}
    )


def distribution():
    experiment, found, best = done("optimize", "recipe_distribution", "setpoint.csv")
    flat = polympc.load("recipe_distribution", overrides=["trajectory.shape=constant"]).optimize().summary
    looks = [{"color": COLOURS[1], "gid": "optimal profile"}, {"color": COLOURS[6], "gid": "best isothermal"}]
    level = np.array([0, flat["final_time"]]), np.full(2, flat["final"]["T"] - 273.15)
    temperatures = [(best["time"], best["T"] - 273.15, looks[0]), (*level, looks[1])]
    ends = [(found["final"], looks[0]), (flat["final"], looks[1])]
    save(
        "recipe_distribution.png",
        [partial(chromatogram.draw, experiment._reactor, ends), partial(panel, "T [°C]", temperatures)],
    )
    print(found["objective"], flat["objective"], found["final_time"] / 60, found["final"]["Xn"], found["final"]["Xw"])


def grade_change():
    experiment, found, own = done("run", "recipe_grade_change", "nmpc.csv")
    t, before = own["time"], np.searchsorted(own["time"], 4 * 3600)
    Mw = [(t, own["Mw"] / 1000, {"color": COLOURS[1], "gid": "plant"})]
    Mw += [(t, own["Mw setpoint"] / 1000, {"color": "black", "ls": ":", "gid": "setpoint"})]
    Mw += [
        (
            t - 1200,
            own["Mw measured"] / 1000,
            {"color": COLOURS[4], "marker": "o", "ms": 3, "ls": "", "gid": "lab samples"},
        )
    ]
    moments = (before, COLOURS[0], "at 4 h"), (-1, COLOURS[2], "at the end")
    ends = [
        ({key: column[i] for key, column in own.items()}, {"color": colour, "gid": label})
        for i, colour, label in moments
    ]
    save(
        "recipe_grade_change.png",
        [
            partial(panel, "Mw [kg/mol]", Mw),
            partial(panel, "thiol feed [g/s]", [(t, own["thiol"], {"color": COLOURS[1]})]),
            partial(panel, "conversion", [(t, own["conversion"], {"color": COLOURS[1]})]),
            partial(chromatogram.draw, experiment._reactor, ends),
        ],
    )
    late = t > 6 * 3600
    print(
        "worst error of Mw from 6 h on:",
        abs(own["Mw"] - own["Mw setpoint"])[late].max(),
        found["controllers"]["nmpc"]["warnings"],
    )


if __name__ == "__main__":
    for example in (grade_change, distribution, semibatch):
        example()
