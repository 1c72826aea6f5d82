"""The certificate for systems with a decision. docs/proofs/inner-decisions.md has the argument."""

from dataclasses import dataclass

import numpy as np

from rsenv.base.batch import Array
from rsenv.models.belief import Belief
from rsenv.proofs.base import Comparisons
from rsenv.proofs.betting import Betting, Purse
from rsenv.proofs.chords import Chords, plan_chords
from rsenv.proofs.row_wagers import Gains
from rsenv.record.curves.base import TINY, first_gets_most
from rsenv.record.curves.held import Audit, Contest, Hold, Track
from rsenv.record.curves.tangent_curve import REGION_SHARE, TangentCurve
from rsenv.record.optima import Optima

_RIPE_SHORTFALL = 0.2  # of the room: an ascent is then ready for a hold
# A surface is ready after so many times a plan's effort, and so many openings, since one can mislead.
_RIPE_EFFORT, _RIPE_OPENINGS = 0.5, 2
# In tolerances, the lead that is expected in a race too close to call: by chords, which cannot adapt, and by
# bets on tangents.
_USUAL_GAPS = (0.4, 1.0)
_PATH_SLACK = 0.15  # of the tolerance: how far an ascent's tangents are expected to be above its decision
_LEAST_STAKE, _LIKELY_STAKE = 0.1, 0.2  # of the reserve, under which an answer is frozen anew; and of all
# A hold fails if its gain is under this share of the plan's, by so many standard errors: chords; tangents.
_TOO_LOOSE = (0.4, 3.0), (0.6, 2.5)
_OVERDUE = 2.5  # times the planned rows; a wager that is still far from won is then given up
_FEWEST_ROWS, _MOST_FAILURES = 12, 6


@dataclass
class Judge:
    """Brings one run's Contest up to date."""

    record: Optima
    run: int
    claims: Comparisons
    betting: Betting
    alpha: float

    def __post_init__(self) -> None:
        if self.record.contests[self.run] is None:
            self.record.contests[self.run] = Contest(*np.zeros((4, self.record.spec.systems)))
        self.contest: Contest = self.record.contests[self.run]
        self.found = self.record.optimum.take(self.run)
        self.margins = self.record.margins[self.run]
        self.alpha *= 1 - REGION_SHARE * (self.record.climbing | self.record.misled)[self.run].any()

    def update(self, belief: Belief) -> None:
        contest, record, run = self.contest, self.record, self.run
        chosen = belief.selection[run].tolist()
        if self.claims.sign < 0:  # the worst is what the top K − 1 leave
            chosen = [at for at in range(record.spec.systems) if at not in chosen]
        short = [at for at in chosen if not self._is_funded(at, len(chosen))]
        for system in short:
            if system in contest.holds and not contest.holds[system].is_path:
                contest.give_up(system, 0)  # so that it goes on searching
        if short and all(self._is_ripe(at, self.margins[at], 0.0) for at in chosen):
            self._freeze(belief.take(slice(run, run + 1)), np.isin(np.arange(record.spec.systems), chosen))
        earlier, contest.references = (
            contest.references,
            [at for at in chosen if self._is_funded(at, len(chosen))],
        )
        for system in (contest.holds.keys() & contest.references) - set(earlier):
            contest.holds[system].audit = Audit.GRADIENTS  # it was audited only as far as a rival needs
        for system in range(record.spec.systems) if contest.references else ():
            if system not in contest.holds:
                self._hold(system, chosen[-1])
            if system in contest.holds:
                self._settle(system, chosen)
        record.withdrawn[run] |= contest.failures >= _MOST_FAILURES
        record.frozen[run] = np.nan
        for system in contest.references:
            record.frozen[run, system] = self._padded(contest.answers[system].point)

    def _is_funded(self, system: int, places: int) -> bool:
        contest = self.contest
        return system in contest.answers and contest.stakes[system] * places > _LEAST_STAKE * (
            1 - contest.paid.sum()
        )

    def _rooms(self, system: int) -> Array:
        """(K,) how far each other's value, with the margin, can be taken to be above this system's."""
        found, own = self.found, self.margins[system]
        gap, error = found.value - found.value[system], np.sqrt(found.variance + found.variance[system])
        usual = _USUAL_GAPS[int(self.record.climbing[self.run, system])] * own
        gap = np.maximum(gap - error, np.minimum(gap + error, usual))
        rooms = np.maximum(gap + own * (system != self.claims.baseline), own / 4)
        rooms[system] = own
        return rooms

    def _is_ripe(self, system: int, room: float, noise_between: float) -> bool:
        record, at = self.record, (self.run, system)
        if not (record.surveyed[at] and room > 0 and self.found.shortfall[system] <= room):
            return False
        is_near = self.found.shortfall[system] <= _RIPE_SHORTFALL * room
        if record.climbing[at]:
            return is_near
        if record.space.dimensions[system] > 1:  # its gradients were dropped
            record.withdrawn[at] = is_near
            return False
        least = max(_RIPE_OPENINGS * record.spec.opening[system], self.contest.barred[system] + 1)
        if (calls := record.landscapes[at].fitted_at) < least:
            return False
        return _RIPE_EFFORT * self._plan(system, room, noise_between).effort <= calls

    def _plan(self, system: int, room: float, noise_between: float) -> Chords:
        landscape = self.record.landscapes[self.run, system]
        basis = landscape.fitted_at, round(2 * np.log2(room)), noise_between > 0
        if self.contest.plans.get(system, (None,))[0] != basis:
            self.contest.plans[system] = basis, plan_chords(landscape, room, noise_between)
        return self.contest.plans[system][1]

    def _freeze(self, belief: Belief, chosen: Array) -> None:
        """Make a deposit on the decisions that are ripe, and begin all wagers anew."""
        contest, reserve = self.contest, 1 - self.contest.paid.sum()
        purse = Purse(contest.paid[None], np.array([reserve]), np.array([contest.deposits + 1]))
        asked = self.betting.deposits(belief, purse) if self.claims.sign > 0 else None
        stakes = np.zeros(len(chosen)) if asked is None else np.nan_to_num(asked[0], posinf=0.0).clip(0)
        ready = np.where(self.record.climbing[self.run], 2 * _RIPE_SHORTFALL, 1) * self.margins
        stakes *= chosen | (self.found.shortfall <= ready)
        stakes = np.maximum(stakes, chosen * reserve / 10 / chosen.sum())
        stakes *= min(0.9 * reserve / stakes.sum(), 1.0)
        sizes, positions = self.record.space.dimensions, self.found.position
        contest.answers = {
            at: Track(contest.unseen, positions[at, : sizes[at]].copy())
            for at in np.flatnonzero(stakes).tolist()
        }
        contest.paid, contest.stakes = contest.paid + stakes, stakes
        contest.holds, contest.serials, contest.deposits = {}, {}, contest.deposits + 1

    def _hold(self, system: int, reference: int) -> None:
        contest, rooms, landscapes = self.contest, self._rooms(system), self.record.landscapes[self.run]
        room = rooms[system if system in contest.references else reference]
        between = 0.0 if system in contest.references else landscapes[reference].noise_here()[0, 0] + TINY
        if not self._is_ripe(system, room, between):
            return
        if self.record.climbing[self.run, system]:
            columns, weights, noise = [Track(contest.unseen, None)], np.ones((1, 1)), np.zeros(1)
            slack = np.array([min(_PATH_SLACK * self.margins[system], room / 2)])
        else:
            points, weights, slack, noise, _ = self._plan(system, room, between)
            columns = [Track(contest.unseen, each) for each in points]
            if (answer := contest.answers.get(system)) and (answer.point == points[0]).all():
                columns[0] = answer
        serial = contest.serials[system] = contest.serials.get(system, -1) + 1
        room = rooms[system] if contest.stakes[system] > _LIKELY_STAKE else room
        plan = weights, slack, noise, rooms, room, np.sign(self.found.value[system])
        contest.holds[system] = Hold(
            contest.unseen, first_gets_most(serial), columns, *plan, np.ones(len(slack), bool)
        )

    def _settle(self, system: int, chosen: list[int]) -> None:
        contest, hold = self.contest, self.contest.holds[system]
        against = [system] if system in chosen else chosen
        hold.unsettled[:] = not set(against) <= set(contest.references)
        for reference in set(against) & set(contest.references):
            answer = contest.answers[reference].since(hold.first)
            lengths = tuple(np.minimum(hold.lengths(), len(answer)).tolist())
            unjudged = (), np.full(len(hold.slack), -np.inf), np.zeros(len(hold.slack), bool)
            before, peaks, shown = hold.verdicts.get(reference, unjudged)
            if lengths != before:
                needed = -np.log(self.alpha * self._stake(system, reference) / len(chosen))
                for claim in range(len(shown)):
                    shown[claim] = self._is_shown(system, reference, claim, answer, peaks, needed)
                    if system not in contest.holds:
                        return
                hold.verdicts[reference] = lengths, peaks, shown
            hold.unsettled |= ~shown

    def _stake(self, system: int, reference: int) -> float:
        """All the wagers against one system share one deposit. In a close race, its own gives up a part."""
        stakes = self.contest.stakes
        own = stakes[system] ** 2 / stakes.sum()
        if system == reference:  # a frozen decision is given up with its first hold, so this is made once
            return own
        others = np.delete(stakes, system).sum()
        return stakes[reference] / others * (stakes.sum() - own) * self.contest.holds[system].share

    def _is_shown(
        self, system: int, reference: int, claim: int, answer: Array, peaks: Array, needed: float
    ) -> bool:
        """Settle one wager, whose log wealth must reach `needed`. A hopeless one has its hold given up."""
        hold = self.contest.holds[system]
        used = [0, *np.flatnonzero(hold.weights[claim, 1:]) + 1]
        numbers = [hold.columns[at].since(hold.first) for at in used]
        if (size := min(map(len, (answer, *numbers)))) < _FEWEST_ROWS:
            return False
        bound = hold.weights[claim, used] @ np.array([each[:size, 0] for each in numbers])
        gains, planned = (
            self._gains(system, reference, answer[:size], bound, numbers[0][:size]),
            hold.rooms[reference],
        )
        edge, wealth = max(planned - hold.slack[claim], planned / 8), needed
        if peaks[claim] < needed:
            growth = gains.growth(self.betting, edge, hold.noise[claim], self.run)
            peaks[claim], wealth = max(peaks[claim], growth.max()), growth[-1]
        if peaks[claim] >= needed:
            return gains.holds_in_hindsight(self.record.allowed_for, self.alpha)
        # A rival's hold is not to blame for an answer that trails, and its tangents close in by themselves.
        room, (share, errors) = self._rooms(system)[reference], _TOO_LOOSE[hold.is_path]
        left = gains.typical if system == reference else room - (bound - numbers[0][:size, 0])
        hoped = left.mean() + errors * np.sqrt(max(left.var(), hold.noise[claim]) / (size - 3))
        is_loose = hoped < share * edge * min(room / planned, 1) and (system == reference or not hold.is_path)
        variance = max(gains.typical.var(), hold.noise[claim]) + gains.swing[-1]
        is_overdue = size * edge**2 / (2 * variance + edge**2) > _OVERDUE * needed and wealth < needed / 3
        if is_loose or (is_overdue and room >= share * planned):
            self.contest.give_up(system, self.record.calls[self.run, system], is_failure=bool(is_loose))
        return False

    def _gains(self, system: int, reference: int, answer: Array, bound: Array, steps: Array) -> Gains:
        """The answer's outputs and the margin, less the `bound`: under 0 on average for a bad answer."""
        hold, size, margin = self.contest.holds[system], self.record.space.size, np.zeros(len(answer))
        if system != self.claims.baseline or system == reference:
            # If a lead f − v is over t + r·|f|, it is over (t + r·s·v) / (1 − r·s), for either sign s.
            share = self.claims.relative * hold.sign
            margin = (self.record.tolerance + share * answer[:, 0]) / (1 - share)
        if not hold.is_path:
            return Gains.plain(answer[:, 0] - bound + margin)
        assert isinstance(self.record.curve, TangentCurve)
        steps, lead = steps[:, 1:].reshape(len(steps), 4, size), bound - answer[:, 0]
        if system == reference:  # the frozen decision's own tangent bounds that lead with far less noise
            lead = (answer[:, 1:] * (steps[:, 1] - self._padded(self.contest.answers[system].point))).sum(
                axis=1
            )
        region = self.record.curve.region
        return Gains.of_tangents(
            margin - lead, steps, region.low[self.run, system], region.high[self.run, system]
        )

    def _padded(self, point: Array | None) -> Array:
        assert point is not None
        return np.r_[point, np.full(self.record.space.size - len(point), 0.5)]
