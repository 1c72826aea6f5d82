"""The arguments of `select` and `Study`, their checks, and the kind of study that they describe."""

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from inspect import signature
from os import PathLike
from typing import Any, Concatenate, ParamSpec, TypeVar

from rsenv.agents.procedures.screened import USUAL_FINALISTS
from rsenv.base.describing import signature_of
from rsenv.core import Best, Goal, Prior, Question, Spec
from rsenv.errors import UsageError, interval, known_name, true_or_false, whole_number
from rsenv.goal import USUAL_RAREST
from rsenv.parts import check_question
from rsenv.questions.asking import read_question
from rsenv.questions.compound import terms_of
from rsenv.questions.limits import Limit
from rsenv.rules.base import Rule
from rsenv.workbench.executors.command import Command
from rsenv.workbench.study.adapter import Adapter
from rsenv.workbench.study.costs import read_costs
from rsenv.workbench.study.factors import read_factors
from rsenv.workbench.study.systems import list_systems

_MOST_WORKERS = 100_000
Progress = Callable[[str, int, int | None], None]
Declared = ParamSpec("Declared")
Returned = TypeVar("Returned")


@dataclass(frozen=True, eq=False)
class Arguments:
    """`select` describes them."""

    systems: Iterable[Any]
    _: KW_ONLY
    tolerance: float | str | None = None
    output: str | None = None
    subject_to: Iterable[Limit] | None = None
    baseline: Any = None
    top: int | None = None
    confidence: float | None = 0.95
    maximize: bool = True
    budget: float | None = None
    bounds: Any = None
    guarantee: str | Rule = "certified"
    agent: Any = None
    surface: bool | None = None
    factors: Any = None
    finalists: int = USUAL_FINALISTS
    seed: int | None = None
    workers: int | Executor = 1
    journal: str | PathLike[str] | None = None
    reuse: Any = None
    first_stage: int = 10
    output_range: tuple[float, float] | None = None
    rarest: float | None = USUAL_RAREST
    prior: Prior | None = None
    costs: Mapping[Any, float] | Iterable[float] | None = None
    crn: bool | None = None
    gradient: bool | None = None
    integer: Any = False
    solver: Callable[..., Any] | None = None
    data: Any = None
    progress: Progress | bool = False
    question: Question = Best()


def taking(
    declaration: Callable[Declared, Any], but: str = ""
) -> Callable[[Callable[..., Returned]], Callable[Concatenate[Any, Declared], Returned]]:
    """Shows help and type checkers the declared arguments, after a function's first, in place of its own."""

    def decorate(function: Any) -> Any:
        own, declared = signature(function), signature(declaration).parameters.values()
        first = next(iter(own.parameters.values()))
        function.__signature__ = own.replace(parameters=[first, *(it for it in declared if it.name != but)])
        return function

    return decorate


def make_adapter(given: Arguments) -> Adapter:
    listed = list_systems(given.systems, 2 if given.bounds is None else 1)
    sign = 1.0 if true_or_false("maximize", given.maximize) else -1.0
    output_range, prior = given.output_range, given.prior
    if output_range is not None:
        low, high = sorted(sign * end for end in interval("output_range", output_range))
        output_range = (low, high)
    if prior is not None:
        if not isinstance(prior, Prior):
            raise UsageError(f"prior must be an rsenv.Prior(mean, variance, noise_variance), not {prior!r}")
        prior = replace(prior, mean=sign * prior.mean)
    first_stage = whole_number("first_stage", given.first_stage, 2)
    costs = None if given.costs is None else read_costs(given.costs, listed)
    spec = partial(
        Spec,
        systems=len(listed),
        first_stage=first_stage,
        prior=prior,
        output_range=output_range,
        costs=costs,
    )
    bounds, gradient, integer, solver, data = (
        given.bounds,
        given.gradient,
        given.integer,
        given.solver,
        given.data,
    )
    if bounds is not None and data is not None:
        raise UsageError(
            "a study takes bounds or data, not both: each new observation moves every system's best "
            "decision, and no bound here covers a search whose target moves. Fix the inputs at their "
            "estimates and give bounds, or list a few decisions as systems of their own and give data"
        )
    is_wanted = given.surface is not None and true_or_false("surface", given.surface)
    is_wanted |= (given.guarantee == "screened" and bounds is None) or (
        isinstance(given.agent, str) and given.agent == "surface"
    )
    if (is_wanted or given.factors is not None) and not (bounds is data is prior is None):
        raise UsageError(
            "surface, factors and the screened promise need systems without data or a prior; and with "
            "bounds, which have a surface of their own, leave out surface and factors"
        )
    about_x = {
        "gradient": gradient is not None,
        "integer": integer is not False,
        "solver": solver is not None,
    }
    if bounds is not None:
        from rsenv.workbench.study.bounds import read_bounds
        from rsenv.workbench.study.decision_adapter import DecisionAdapter
        from rsenv.workbench.study.solver_adapter import SolverAdapter

        if solver is None:
            return DecisionAdapter(listed, spec, sign, read_bounds(listed, bounds, integer), gradient)
        if gradient:
            raise UsageError("a solver needs no gradient: give solver or gradient=True, not both")
        return SolverAdapter(listed, spec, sign, read_bounds(listed, bounds, integer), solver)
    for name in filter(about_x.get, about_x):
        raise UsageError(f"{name} is about a decision, so it needs bounds")
    if data is not None:
        from rsenv.workbench.study.data_adapter import DataAdapter

        return DataAdapter(listed, spec(), sign, data)
    factors = None if given.surface is False else read_factors(listed, given.factors, is_wanted)
    return Adapter(listed, spec(factors=factors), sign)


def check_simulator(simulate: Any, takes_x: bool) -> None:
    if isinstance(simulate, Command):
        return
    wanted = ("system", "x", "rng") if takes_x else ("system", "rng")
    if not callable(simulate):
        raise UsageError(f"simulate must be a function of ({', '.join(wanted)}), not {simulate!r:.80}")
    try:
        parameters = signature_of(simulate, follow_wrapped=False)
    except (TypeError, ValueError):  # some compiled functions do not say
        return
    try:
        parameters.bind(*wanted)
    except TypeError:
        raise UsageError(
            f"simulate must take ({', '.join(wanted)}), but it takes {parameters!s:.200}"
        ) from None


def refuse_misspelt(function: Any, given: Mapping[str, Any]) -> None:
    known = [each for each in signature(function).parameters if each != "misspelt"]
    for name in given:
        if name in ("minimize", "minimise"):
            raise UsageError(f"unknown argument {name!r}: to find the smallest, pass maximize=False")
        known_name("argument", name, known)


def pose(
    adapter: Adapter,
    output: Any,
    tolerance: Any,
    subject_to: Any,
    baseline: Any,
    top: Any,
    question: Question = Best(),
) -> tuple[Any, Question]:
    """The absolute tolerance and the question. The adapter is told which outputs those need."""
    place = None if baseline is None else adapter.systems.index_of("baseline", baseline)
    tolerance, question = read_question(tolerance, subject_to, place, top, question)
    adapter.compare_by(output, terms_of(question).limits)
    check_question(adapter.spec, question)
    return tolerance, question


def make_goal(tolerance: float | None, question: Question, given: Arguments) -> Goal:
    confidence, budget, workers, rarest = given.confidence, given.budget, given.workers, given.rarest
    if (workers := whole_number("workers", workers, 1)) > _MOST_WORKERS:
        raise UsageError(f"workers can be at most {_MOST_WORKERS:,}, not {workers:,}")
    if budget is None and (tolerance is None or tolerance == 0) and not terms_of(question).relative:
        raise UsageError(
            "give a tolerance above zero or a budget: with neither, a tie would never end. The tolerance is "
            "the smallest difference in the mean output that would change your decision, in the output's "
            'unit (tolerance=10) or as a share of the best mean (tolerance="2%"). Halving it can take four '
            "times the replications. If unsure, look at the differences after a pilot with budget= alone"
        )
    Goal(0.0 if tolerance is None else tolerance, confidence, budget, workers, question, rarest)  # its checks
    # As plain floats, which a journal can hold.
    confidence, budget, rarest = (each and float(each) for each in (confidence, budget, rarest))
    return Goal(float(tolerance or 0), confidence, budget, workers, question, rarest)
