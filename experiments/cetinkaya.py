"""GMV against deadbeat on the styrene batch, with NMPC added. Prints its table of docs/papers.md."""

from pathlib import Path

from markdown import results, table

FILE = Path(__file__).with_suffix(".yaml")
CASE_B = "reactor.initial={T: 105.5 degC, I: 0.0038}", "setpoint.T=105.5 degC", "duration=124 min"
MEASURED = {
    "paper, GMV, measured": ("0.548", 465, "0.313", 516),
    "paper, deadbeat, measured": ("0.571", 406, "0.321", 876),
}


def figures(found: dict) -> list[str]:
    return [
        f"{found['errors']['T']['iae'] / 60:.4g}",
        f"{found['final']['conversion']:.3f}",
        f"{found['final']['Xn']:.0f}",
    ]


if __name__ == "__main__":
    a, b = results(FILE), results(FILE, *CASE_B)
    rows = [[label, *figures(a[label]), *figures(b[label])] for label in a]
    rows += [[label, "", *values[:2], "", *values[2:]] for label, values in MEASURED.items()]
    print(table(["controller", *(f"{case}: {what}" for case in "AB" for what in ("IAE", "conversion", "Xn"))], rows))
