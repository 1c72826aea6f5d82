"""The shipped problems, by name."""

from typing import TYPE_CHECKING, Any

from rsenv.errors import UsageError
from rsenv.naming import Entry, configured, known_name

if TYPE_CHECKING:
    from rsenv.problems.base import Problem

PROBLEMS = {
    "normal": Entry("rsenv.problems.normal:Normal", "normal outputs, means drawn from a normal prior"),
    "slippage": Entry("rsenv.problems.normal:Slippage", "one system ahead of all the others by delta"),
    "monotone": Entry("rsenv.problems.normal:Monotone", "means spaced delta apart"),
    "newsvendor": Entry("rsenv.problems.newsvendor:Newsvendor", "a product and its order; gradients"),
    "products": Entry("rsenv.problems.products:Products", "a product and its order; raw demand data"),
    "dosage": Entry("rsenv.problems.dosage:Dosage", "a drug and its dose; outputs only"),
    "queue": Entry("rsenv.problems.queue:Queue", "a staffing plan and its price; an event simulation"),
    "concave": Entry("rsenv.problems.concave:Concave", "random concave systems in 1 to 5 dimensions"),
    "quadratic-input": Entry("rsenv.problems.quadratic_input:QuadraticInput", "a mean estimated from data"),
    "mm1-input": Entry("rsenv.problems.mm1_input:MM1Input", "a queue whose rates are estimated from data"),
}


def make_problem(problem: "str | Problem", **settings: Any) -> "Problem":
    """A problem, by its name or as an object, with `settings` applied."""
    from rsenv.problems.base import Problem

    if isinstance(problem, str):
        return configured(problem, PROBLEMS[known_name("problem", problem, PROBLEMS)].load()(), settings)
    if not isinstance(problem, Problem):
        raise UsageError(f"a problem is a name or an instance of rsenv.Problem, not {problem!r}")
    return configured(type(problem).__name__, problem, settings)
