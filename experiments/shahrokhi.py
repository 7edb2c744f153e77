"""PID, IMC and GMC on the suspension batch, with NMPC added. Prints its table of docs/papers.md."""

from pathlib import Path

from markdown import results, table

import polympc

FILE = Path(__file__).with_suffix(".yaml")
NOISE = "plant.noise={Tm: 0.2 K}"
CASE_B = [
    NOISE,
    "sample_time=1 s",
    "controllers.pid={gain: 69, effect: raises, integral_time: 79 s, derivative_time: 20 s, filter_time: 0 s}",
    "controllers.imc.filter_time=10 s",
    "controllers.gmc={form: linear, k1: 0.2, k2: 0.2, filter_time: 0.5 s, linearize_at: 0 s}",
]
OURS = [
    "sample_time=5 s",
    "controllers={pid: {}, imc: {}, gmc: {form: linear}, gmc with a heat estimate: {type: gmc}, nmpc: {}}",
    "tune={criterion: it2ae, move_price: 0.001}",
]
PAPER = {"pid": ("illegible", "illegible"), "imc": (2.816, 4.211), "gmc": (2.787, 4.170)}


def cost(run: dict, label: str) -> str:
    """The paper's J, in 1e8 K s^3."""
    return f"{run[label]['errors']['T']['it2ae'] / 1e8:.3g}" if label in run else ""


if __name__ == "__main__":
    printed = results(FILE), results(FILE, *CASE_B)
    tuned = [
        polympc.load(FILE, overrides=OURS + noise).tune(progress=True).summary["controllers"] for noise in ([], [NOISE])
    ]
    rows = [
        [
            label,
            *(
                cell
                for i in (0, 1)
                for cell in (PAPER.get(label, ("", ""))[i], cost(printed[i], label), cost(tuned[i], label))
            ),
        ]
        for label in tuned[0]
    ]
    print(
        table(
            ["controller", *(f"{case}: {what}" for case in "AB" for what in ("paper", "its tuning", "tuned here"))],
            rows,
        )
    )
