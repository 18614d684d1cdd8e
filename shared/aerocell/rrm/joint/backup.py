"""No single link: what a UAV needs to keep its lifeline when its best O-RU fails.

Its other links are its *backup*. They get a bonus while they are too weak for the lifeline, and its
power does not go under what they need. They carry too little for a measurement to correct the map,
so each counts only with what it would give a deviation under its estimate.
"""

import numpy as np

from aerocell.numerics.arrays import BoolArray, FloatArray, IntArray, from_db
from aerocell.radio.approx.evaluation import Evaluation
from aerocell.radio.approx.mean_gain import lift
from aerocell.rrm.joint.model import Model
from aerocell.rrm.joint.state import Admission, Plan

_MARGIN = 1.5  # for the others' powers, which move before the control counts
_URGENCY = 3.0  # what a backup is worth, where doubling the SINR is worth 1
_WEIGHT = 5.0  # of a UAV with no backup at all, against the fleet's mean
_EXPOSED = 3.0  # with a backup of so many times its need, a UAV's bonus would not count
_HOPELESS = 2.0  # times its power limit; a backup that needs more is not worth the interference


class Backups:
    """Of some links. Matrices are [row, candidate].

    Attributes:
        best: the score of each UAV's best link, [uav].
        cover: its backup over what that must give, [uav].
    """

    def __init__(self, model: Model, scores: FloatArray, served: BoolArray) -> None:
        self._model, self._scores, self._served = model, scores, served
        self._uav, self._need = model.candidates.uav, _MARGIN * model.problem.lifeline_sinr + 1e-30
        link, uavs = np.flatnonzero(served), len(self._need)
        own, score = self._uav.take(link), scores.take(link)
        self.best = _greatest(own, score, uavs)
        sure = self._sure(link) * (score < self.best[own])
        self.cover = np.bincount(own, sure, uavs) / self._need

    @property
    def is_exposed(self) -> BoolArray:
        return np.asarray(self.cover < _EXPOSED)

    @property
    def least_weight(self) -> FloatArray:
        return np.asarray(_WEIGHT / (1 + self.cover) ** 2)

    def favoured(self, values: FloatArray) -> FloatArray:
        """The values of links, each with what it takes from 1 / (1 + cover)^2 as a bonus."""
        uav, served, uavs = self._uav, self._served, len(self._need)
        link = np.flatnonzero(self.is_exposed.take(uav) & (self._scores < self.best.take(uav)))
        own, held = uav.take(link), (uav[served], values[served], uavs)
        adds = self._sure(link) / self._need[own]
        without = np.maximum(self.cover[own] - served.take(link) * adds, 0)
        bonus = _URGENCY * ((1 + without) ** -2 - (1 + without + adds) ** -2)
        raised = values.take(link) + bonus * np.bincount(*held)[own]
        values = values.copy()
        values.put(link, np.minimum(raised, _greatest(*held)[own]))
        return values

    def _sure(self, link: IntArray) -> FloatArray:
        std_db = self._model.std_db.take(link)
        return np.asarray(self._scores.take(link) * from_db(-std_db) / lift(std_db))


def _greatest(uav: IntArray, values: FloatArray, uavs: int) -> FloatArray:
    greatest = np.zeros(uavs, values.dtype)
    np.maximum.at(greatest, uav, values)
    return greatest


def least_mw(
    model: Model, evaluation: Evaluation, plan: Plan, record: Admission
) -> FloatArray | None:
    """The powers at which the backups hold the lifelines, [uav]. In overload floors come first."""
    if not record.admitted.all():
        return None
    cover = Backups(model, evaluation.scores, model.served(evaluation)).cover
    needed_mw = plan.power_mw / np.maximum(cover, 1e-30)
    return np.where(needed_mw < _HOPELESS * model.problem.demands.p_max_mw, needed_mw, 0)
