"""Estimate the value of every plan of `queue` by simulation, and store the table that scores it."""

import json
from importlib.resources import files
from pathlib import Path

from harness import kept, parser_for, sized

from rsenv.problems.queue import estimate_reference


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--systems", type=int, default=sized(16))
    parser.add_argument("--days", type=int, default=sized(10_000), help="for each good plan and price")
    options = parser.parse_args()
    table = estimate_reference(options.systems, options.days)
    path = Path(str(files("rsenv.problems"))) / "queue_reference.json"
    kept(path).write_text(json.dumps(json.loads(path.read_text()) | {str(options.systems): table}) + "\n")
    print(f"wrote the values of {options.systems} plans to {kept(path)}")


if __name__ == "__main__":
    main()
