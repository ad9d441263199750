"""One attempt, on every rank: follow the path, and have the leader look at it."""

from ...data.program import Point
from ...driver.leader import Claim, Leader, Order, Outcome
from ...runtime.clock import Clock
from .loop import centred, iterates
from .start import starting_point
from .state import Iterate, State
from .termination import BRISK, PATIENT, Termination
from .workspace import Workspace

# Predicted seconds per iteration, below which extra care costs the user nothing that matters.
CENTRE_BELOW, PATIENT_BELOW = 0.005, 0.04


class Attempt:
    """Only rank 0 has a `leader`. The others receive its decisions."""

    def __init__(self, workspace: Workspace, leader: Leader | None, clock: Clock) -> None:
        self.workspace, self.leader, self.clock = workspace, leader, clock
        self.model, self.newton, self.pace = workspace.model, workspace.newton, workspace.pace
        self.team = self.model.team
        self.termination = Termination(
            self.model, workspace.goal, PATIENT if self.pace.iteration_seconds < PATIENT_BELOW else BRISK
        )

    def run(self, order: Order) -> Outcome:
        termination = self.termination
        leader = self.leader
        team = self.team
        count = 0
        shortcuts = order.recipe.shortcuts
        self.newton.restart(
            shortcuts and self.pace.single, self.pace.gradient_steps * (shortcuts and not order.resumes)
        )
        hasty = order.first and not order.resumes and self.pace.iteration_seconds >= CENTRE_BELOW
        path = iterates(
            self.newton,
            self._start(order),
            order.recipe.strategy,
            self.pace.correctors,
            lambda: termination.gap_is_closed,
            self.clock,
        )
        with self.clock.timing("blocks"):
            for count, (state, steps) in enumerate(path):
                errors = termination.observe(state, self.newton.accurate, min(steps))
                stop, save = team.broadcast(leader.progress.step(count, errors, steps)) if leader else team.receive()
                if self._settles(state):
                    break
                if termination.adrift and order.bounds_aside and self._offer(state.point, Claim.ADRIFT):
                    break
                if save and termination.finite:
                    self._save(state.point)
                lost = order.recipe.embedded and (termination.spoilt or (hasty and termination.gives_up_early()))
                if stop or termination.stalled or lost:
                    self._offer_best()
                    break
            else:
                self._offer_best()
        seconds = count * self.pace.iteration_seconds + self.newton.scm.solves * self.pace.solve_seconds
        return Outcome(termination.symptoms(), seconds, self.pace.iteration_seconds)

    def _start(self, order: Order) -> Iterate:
        model = self.model
        if not order.resumes:
            return starting_point(model, order.recipe.strategy)
        x, X, Y, kappa = self.team.scatter(self.leader.start_for if self.leader else None)
        X = model.on_pattern(X)
        mu = model.inner(X, Y) / max(model.cone.degree, 1)
        return Iterate(x, X, Y, (kappa or mu or 1.0) if order.recipe.embedded else 0.0)

    def _settles(self, state: State) -> bool:
        termination = self.termination
        if termination.converged and self.pace.iteration_seconds < CENTRE_BELOW:
            if self._offer(centred(self.newton, state, self.clock), Claim.SOLUTION):
                return True
            self.model.cone.linearise(state.point.X, state.point.Y)
        if termination.converged:
            return self._offer(state.point, Claim.SOLUTION)
        return termination.sees_ray and self._offer(state.point, Claim.RAY)

    def _collected(self, iterate: Iterate) -> Point:
        X, Y = (self.team.gather(flat) for flat in (iterate.X, iterate.Y))
        return Point(self.model.variables.collected(iterate.x), X, Y)

    def _offer(self, iterate: Iterate, claim: Claim) -> bool:
        """Have an iterate judged on the user's data. Return whether this attempt can end."""
        with self.clock.timing("check"):
            if self.leader:  # the collected point is not kept here, so that it is freed once the reductions are undone
                return self.team.broadcast(self.leader.offer(self._collected(iterate), claim))
            self._collected(iterate)
            return bool(self.team.receive())

    def _offer_best(self) -> None:
        if self.termination.best:
            self._offer(self.termination.best, Claim.BEST_SO_FAR)

    def _save(self, iterate: Iterate) -> None:
        with self.clock.timing("check"):
            point = self._collected(iterate)
            if self.leader:
                self.leader.save(point, iterate.kappa)
