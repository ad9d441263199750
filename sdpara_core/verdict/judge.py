"""Keeps the best answer so far, in the user's terms. It lives on the leader."""

import numpy as np

from ..data.program import Point, Program
from ..result import CONCLUSIVE, Status
from .dimacs import Grade, dual_infeasibility_ray, grade, primal_infeasibility_ray

INACCURATE_UP_TO = 1e-4


class Judge:
    def __init__(self, program: Program, eps: float) -> None:
        self.program, self.eps = program, eps
        self.point: Point | None = None
        self.grade = Grade(np.nan, np.nan, (np.inf,) * 6, np.inf)
        self.status = Status.STALLED

    @property
    def settled(self) -> bool:
        return self.status in CONCLUSIVE

    def offer_point(self, point: Point) -> bool:
        """Keep a point if it is the best yet. Return whether the problem is now solved."""
        new = grade(self.program, point)
        if self.point is None or new.worst < self.grade.worst:
            self.point, self.grade = point, new
            close = max(map(abs, new.dimacs)) <= INACCURATE_UP_TO
            self.status = Status.OPTIMAL if new.worst <= self.eps else Status.INACCURATE if close else Status.STALLED
        return self.settled

    def offer_ray(self, point: Point) -> bool:
        """Keep Y or x if it proves infeasibility. Return whether it does."""
        if ray := primal_infeasibility_ray(self.program, point.Y):
            self.status, objective = Status.PRIMAL_INFEASIBLE, np.inf
        elif ray := dual_infeasibility_ray(self.program, point.x):
            self.status, objective = Status.DUAL_INFEASIBLE, -np.inf
        else:
            return False
        self.point, self.grade = ray, Grade(objective, objective, (np.nan,) * 6, np.inf)
        return True
