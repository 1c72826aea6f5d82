"""Draws docs/frontier.svg, the README's plot, and prints the samples at equal achieved PCS."""

from pathlib import Path

import rsenv

if __name__ == "__main__":
    agents = ["learned", "boundary", "alpharank", "kn", "rinott"]
    comparison = rsenv.compare("normal", agents, frontier=True, runs=20_000, seed=70_001)
    print(comparison)
    figures = comparison.figures()
    for name in ("frontier", "reliability"):
        figures[name].savefig(Path(__file__).parent.parent / "docs" / f"{name}.svg", metadata={"Date": None})
