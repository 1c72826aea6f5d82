"""Draws the frontier and the reliability plot of the docs, and prints the samples at equal achieved PCS."""

from harness import ROOT, cases, compare, kept, parser_for, sized

if __name__ == "__main__":
    parser_for(__doc__).parse_args()
    agents = cases(["learned", "boundary", "alpharank", "kn", "rinott"])
    comparison = compare("normal", agents, frontier=True, runs=20_000, systems=sized(5), seed=70_001)
    print(comparison)
    figures = comparison.figures()
    for name in figures.keys() & {"frontier", "reliability"}:
        figures[name].savefig(kept(ROOT / "docs" / f"{name}.svg"), metadata={"Date": None})
