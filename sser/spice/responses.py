"""How a quantity follows the widths and lengths of a stage's transistors, from varied and nominal twins.

Small decks have measured what each transistor does to a few simple traits of the stage, such as an edge's
delay. How the quantity follows those traits is fitted to many stages at once. What that leaves unexplained
in one state or arc is then regressed on its own transistors.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sser.spice.ngspice import Floats
from sser.spice.observations import Observations
from sser.spice.regression import robust_fit, sparse_fit

_CLIPPED_VARIANCE = 0.9950  # of a standard normal clipped at three sigma
_SLOPE, _CURVATURE = 0, 1
_LENGTH = 1
_RIDGE = 1.0  # in samples


@dataclass(frozen=True)
class Points:
    """Conditions of one state or arc: its samples, or the knots of its tables."""

    traits: Floats  # [..., trait, slope or curvature, transistor, width or length]; the first matters most
    shared_basis: Floats  # [..., function]: the fit to all stages is a sum of these for each trait
    own_basis: Floats


@dataclass(frozen=True)
class Evidence:
    seen: Observations  # with the deviations in sigmas
    points: Points
    changes: Floats  # [sample, quantity]
    trust: Floats


@dataclass(frozen=True)
class Response:
    """A quantity's change, to second order in the transistors' deviates, at each of some points."""

    slopes: Floats  # [..., transistor, width or length], for one sigma
    curvatures: Floats
    offset: float  # what the variation of the gates that it drives adds to the mean
    cross: Floats  # times the products of two deviates in the square of the stage's own

    @property
    def deviation(self) -> Floats:
        squares = _CLIPPED_VARIANCE * self.slopes**2 + 2 * self.curvatures**2
        return np.sqrt(squares.sum(axis=(-2, -1)))

    @property
    def mean(self) -> Floats:
        return self.offset + _CLIPPED_VARIANCE * self.curvatures.sum(axis=(-2, -1))

    @property
    def direction(self) -> Floats:
        return unit_vectors(self.slopes)

    def skew(self, direction: Floats) -> Floats:
        """The term in the square of the deviate along `direction`."""
        squares, cross = direction**2, self.cross[..., None, None]
        return self.cross + ((self.curvatures - cross * squares) * squares).sum(axis=(-2, -1))

    def along(self, direction: Floats) -> Floats:
        return (self.slopes * direction).sum(axis=(-2, -1))


class SharedFit:
    """Of every quantity, to states or arcs of any stages."""

    def __init__(self, groups: Sequence[Evidence]):
        trust = np.concatenate([group.trust for group in groups])[:, None]
        design = trust * np.vstack([self._design(group) for group in groups])
        scale = np.sqrt((design**2).mean(axis=0))[:, None] + 1e-12
        changes = trust * np.vstack([group.changes for group in groups])
        self._terms = robust_fit(design / scale.T, changes, _RIDGE) / scale

    def unexplained(self, group: Evidence) -> Floats:
        return group.changes - self._design(group) @ self._terms

    def at(self, points: Points, quantity: int) -> Response:
        terms = self._terms[:, quantity].reshape(-1, points.shared_basis.shape[-1])
        weights = points.shared_basis @ terms.T
        both = np.einsum("...k,...kjtp->...jtp", weights[..., :-2], points.traits)
        squares = weights[..., -2, None, None] * points.traits[..., 0, _SLOPE, :, :] ** 2
        curvatures = both[..., _CURVATURE, :, :] + squares
        return Response(both[..., _SLOPE, :, :], curvatures, 0.0, squares.sum(axis=(-2, -1)))

    @staticmethod
    def _design(group: Evidence) -> Floats:
        """The change of each trait, the square of the first one's, and the change of the load."""
        deviates = group.seen.deviations
        parts = np.einsum("nkjtp,jntp->njk", group.points.traits, np.array([deviates, deviates**2]))
        causes = np.column_stack([parts.sum(axis=1), parts[:, _SLOPE, 0] ** 2, group.seen.load_deviation])
        return _flat(causes[:, :, None] * group.points.shared_basis[:, None])


class OwnFit:
    """Of one quantity, for one state or arc. Each deviate's slope is a sum of the basis functions."""

    def __init__(self, shared: SharedFit, group: Evidence, quantity: int):
        self._shared, self._quantity = shared, quantity
        deviates, basis = group.seen.deviations, group.points.own_basis
        lengths, known = deviates[..., _LENGTH], shared.at(group.points, quantity)
        parts = deviates * unit_vectors(group.points.traits[:, 0, _SLOPE])
        blocks = [
            deviates[..., None] * basis[:, None, None],
            deviates**2 * basis[:, None, None, 0],
            basis[:, 0] * (_flat(parts).sum(axis=1) ** 2 - _flat(parts**2).sum(axis=1)),
            _flat(known.slopes * deviates).sum(axis=1, keepdims=True) * basis / basis[:, :1],
            # The threshold falls ever faster with the length; this term adds to neither mean nor slope.
            lengths**3 - 3 * lengths,
        ]
        design = np.hstack([_flat(block) for block in blocks])
        change = shared.unexplained(group)[:, quantity]
        terms = sparse_fit(design * group.trust[:, None], change * group.trust)
        self._offset = float(np.average(change - design @ terms, weights=group.trust**2))
        ends = np.cumsum([math.prod(block.shape[1:]) for block in blocks])
        self._slopes, self._curvatures, self._cross, self._gains, _ = (
            part.reshape(block.shape[1:])
            for part, block in zip(np.split(terms, ends[:-1]), blocks, strict=True)
        )

    def at(self, points: Points) -> Response:
        known, basis = self._shared.at(points, self._quantity), points.own_basis
        gain = 1 + basis @ self._gains / basis[..., 0]
        return Response(
            gain[..., None, None] * known.slopes + np.tensordot(basis, self._slopes, (-1, -1)),
            known.curvatures + basis[..., 0, None, None] * self._curvatures,
            self._offset,
            known.cross + basis[..., 0] * self._cross,
        )


def unit_vectors(slopes: Floats) -> Floats:
    return slopes / (np.sqrt((slopes**2).sum(axis=(-2, -1), keepdims=True)) + 1e-12)


def _flat(block: Floats) -> Floats:
    return block.reshape(len(block), math.prod(block.shape[1:]))
