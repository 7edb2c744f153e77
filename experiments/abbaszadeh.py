"""Multiple-model DMC against adaptive PI on the MMA batch, with NMPC added. Prints its table of docs/papers.md."""

from markdown import results, table

MISMATCH = "plant.parameters={UAr: 8, Cj: 9600, eta: 0.81, A_d: +10 %}"
NOISE, LOAD = "plant.noise={T: 0.1 K}", "plant.disturbances=[{at: 80 min, set: {load: 300 W}}]"
CASES = {"nominal": (), "mismatch": (MISMATCH,), "and noise": (MISMATCH, NOISE), "and a load": (MISMATCH, NOISE, LOAD)}
PAPER = {"multiple-model": "0.3", "adaptive PI": "2"}

if __name__ == "__main__":
    runs = [results("mma_paper_dmc", "controllers.nmpc={}", *plant) for plant in CASES.values()]
    errors = {label: [run[label]["errors"]["T"] for run in runs] for label in runs[0]}
    rows = [[k, PAPER.get(k, ""), *(f"{e['mean_abs']:.3f} ({e['max_abs']:.2f})" for e in v)] for k, v in errors.items()]
    print(table(["controller", "paper", *CASES], rows))
