"""The shipped problems, by name."""

from typing import Any

from rsenv.base.naming import LazyClass, configured
from rsenv.errors import UsageError, known_name
from rsenv.problems.base import Problem

_WHERE = {
    "normal": ("normal:Normal", "normal outputs, means drawn from a normal prior"),
    "slippage": ("normal:Slippage", "one system ahead of all the others by delta"),
    "monotone": ("normal:Monotone", "means spaced delta apart"),
    "spaced": ("normal:Spaced", "random means at least delta apart; no first stage"),
    "bandit": ("bandit:Bandit", "any means, with normal outputs or coins"),
    "lognormal": ("skewed:Lognormal", "a steady cost against skewed ones that tend to look cheaper"),
    "penalties": ("penalties:Penalties", "random costs that are steady on most days and large on a few"),
    "coins": ("skewed:Coins", "outputs of 0 or 1, with the range stated"),
    "constrained": ("questions:Constrained", "the best system whose second output keeps to a limit"),
    "standard": ("questions:Standard", "keep a baseline, unless another system is better"),
    "shortlist": ("questions:Shortlist", "the best three of ten spaced systems"),
    "relative": ("questions:Relative", "a tolerance of 2% of the best mean"),
    "servers": ("servers:Servers", "the fewest servers that keep a queue's wait under a limit"),
    "surfaces": ("surfaces:Surfaces", "random bowls, ridges, cliffs and peaks over a grid of factors"),
    "flow-line": ("flow_line:FlowLine", "3,249 designs of a production line; an event simulation"),
    "clinic": ("clinic:Clinic", "9 staffing plans of a walk-in clinic; an event simulation"),
    "clinic-shifts": ("shifts:Shifts", "1,029 staffing plans of a larger clinic, shift by shift"),
    "inventory": ("inventory:Inventory", "(s, S) policies for a stock; simulated over 30 periods"),
    "network": ("network:Network", "which two of a project's 13 activities to speed up"),
    "newsvendor": ("newsvendor:Newsvendor", "a product and its order; gradients"),
    "products": ("products:Products", "a product and its order; raw demand data"),
    "dosage": ("dosage:Dosage", "a drug and its dose; outputs only"),
    "queue": ("queue:Queue", "a staffing plan and its price; an event simulation"),
    "concave": ("concave:Concave", "random concave systems in 1 to 5 dimensions"),
    "pricing": ("peaked:Pricing", "a market and its price, on generous bounds; not concave"),
    "peaks": ("peaked:Peaks", "random systems with one or two peaks"),
    "quadratic-input": ("quadratic_input:QuadraticInput", "a mean estimated from data"),
    "mm1-input": ("mm1_input:MM1Input", "a queue whose rates are estimated from data"),
}
PROBLEMS = {name: LazyClass(f"rsenv.problems.{path}", summary) for name, (path, summary) in _WHERE.items()}


def make_problem(problem: str | Problem, **settings: Any) -> Problem:
    """A problem, by its name or as an object, with `settings` applied."""
    if isinstance(problem, str):
        return configured(problem, PROBLEMS[known_name("problem", problem, PROBLEMS)].load()(), settings)
    if not isinstance(problem, Problem):
        hint = ". A mixture is for the environments and for training" * hasattr(problem, "problems")
        raise UsageError(f"a problem is a name or an instance of rsenv.Problem, not {problem!r:.80}{hint}")
    return configured(type(problem).__name__, problem, settings)
