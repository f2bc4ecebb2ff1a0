"""The paper's whole simulation study, with the figures by which its claims are judged.

    python -m tests.benchmarks.paper_study [FOLDER]

With a folder, it also saves the table and the four plots there.
"""

import os
import sys
import time
from pathlib import Path

from countrate import simulation

NB, NB_ADJUSTED, EMPIRICAL, EMPIRICAL_ADJUSTED = simulation.paper_methods()
#: The cases of the paper's Figures 1 to 4, and the nominal level where they are null.
FIGURES = [("ABDE", 0.05), ("CF", None), ("GH", 0.05), ("IJ", None)]
#: Cases, and the two methods whose rejection rates the paper compares there.
COMPARISONS = [
    ("B", EMPIRICAL, NB),
    ("B", EMPIRICAL_ADJUSTED, NB_ADJUSTED),
    ("ABDEGH", EMPIRICAL_ADJUSTED, EMPIRICAL),
    ("CF", NB, EMPIRICAL),
    ("C", EMPIRICAL_ADJUSTED, NB_ADJUSTED),
    ("C", NB_ADJUSTED, NB),
    ("CF", EMPIRICAL_ADJUSTED, EMPIRICAL),
    ("F", EMPIRICAL_ADJUSTED, NB_ADJUSTED),
    ("IJ", NB, EMPIRICAL),
    ("IJ", NB_ADJUSTED, EMPIRICAL_ADJUSTED),
    ("IJ", EMPIRICAL_ADJUSTED, EMPIRICAL),
]


def report(table):
    rates = 100 * table.pivot_table("rejection_rate", ["case", "n", "scenario"], "method")
    rates = rates[[NB, NB_ADJUSTED, EMPIRICAL, EMPIRICAL_ADJUSTED]]
    print("Rejection rates, %")
    print(rates.droplevel(["case", "n"]).round(1).to_string())
    print(f"\nUndefined fits: {table['undefined'].sum()} of {table['reps'].sum():,}")
    print("\nDifferences in points")
    for cases, first, second in COMPARISONS:
        gap = (rates[first] - rates[second]).loc[list(cases)]
        print(
            f"{cases}: {first} less {second}: {gap.min():+.1f} to {gap.max():+.1f}, "
            f"mean {gap.mean():+.1f}, ahead in {(gap > 0).sum()} of {len(gap)}"
        )


def with_pearson_scale():
    """The other reading of the paper's NB variance, where its adjusted NB lost power."""
    scenario = simulation.paper_scenario("C", n=400, rho=0.25)
    methods = {
        NB: simulation.Analysis("nb", scale="pearson"),
        NB_ADJUSTED: simulation.Analysis("nb", scale="pearson", adjusted=True),
    }
    table = simulation.run(scenario, methods, reps=5000, seed=0, progress=False)
    print(f"\n{scenario.name}, with scale='pearson'")
    print(table[["method", "rejection_rate"]].to_string(index=False))


def save(table, folder):
    folder.mkdir(parents=True, exist_ok=True)
    table.to_csv(folder / "paper-study.csv", index=False)
    for number, (cases, nominal) in enumerate(FIGURES, start=1):
        figure = simulation.plot(table[table["case"].isin(list(cases))], nominal=nominal)
        figure.savefig(folder / f"paper-figure-{number}.png", dpi=90)


def main():
    began = time.perf_counter()
    table = simulation.run(simulation.paper_scenarios(), reps=5000, seed=0)
    print(f"{time.perf_counter() - began:.0f} s; {sum(os.times()[:4]):.0f} s of CPU time\n")
    report(table)
    with_pearson_scale()
    if len(sys.argv) > 1:
        save(table, Path(sys.argv[1]))


if __name__ == "__main__":
    main()
