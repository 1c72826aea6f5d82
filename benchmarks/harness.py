"""What the benchmark scripts share: sections chosen on the command line, and figures beside their targets."""

import argparse
from collections.abc import Callable


def verdict(met: bool) -> str:
    return "met" if met else "NOT MET"


def run_sections(about: str | None, *sections: Callable[[], object]) -> None:
    """Run the sections that the command line names, or all of them."""
    by_name = {section.__name__: section for section in sections}
    parser = argparse.ArgumentParser(description=about)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(by_name)}; all by default")
    chosen = parser.parse_args().sections or by_name
    if unknown := [name for name in chosen if name not in by_name]:
        parser.error(f"there is no section {unknown[0]!r}: choose from {', '.join(by_name)}")
    for name in chosen:
        print(f"\n{name}: {by_name[name].__doc__}", flush=True)
        by_name[name]()
