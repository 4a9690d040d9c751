"""The ways in which scattered SPICE samples become functions."""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.spatial.distance import cdist

from sser.spice.ngspice import Floats

MIN_SAMPLES = 10
_MAX_SAMPLES = 2500  # the fit's cost grows with the cube
_MOST_CENTRES, _SAMPLES_PER_CENTRE = 160, 12
_POOLED_RIDGE = 1e-4
_LEAST_OWN_SPREAD = 0.15
_LINEAR_ONLY = 1e-3  # a feature scaled this small takes part only in the spline's linear term


class TooFewSamplesError(Exception):
    pass


class Surface:
    """A cubic smoothing spline through scattered points, held level outside their range."""

    def __init__(
        self,
        features: Sequence[Floats],
        values: Floats,
        smoothing: Floats | float,
        linear: Sequence[Floats] = (),
    ):
        if len(values) < MIN_SAMPLES:
            raise TooFewSamplesError
        self._is_used = _independent(features, linear)
        linear = [column for column, is_used in zip(linear, self._is_used, strict=True) if is_used]
        rows = np.linspace(0, len(values) - 1, min(len(values), _MAX_SAMPLES)).round().astype(int)
        points = np.stack([*features, *(_LINEAR_ONLY * column for column in linear)], axis=1)[rows]
        self._low, self._high = points[:, : len(features)].min(axis=0), points[:, : len(features)].max(axis=0)
        self._linear_count = len(linear)
        smoothing = np.broadcast_to(smoothing, len(values))[rows]
        self._spline = RBFInterpolator(points, values[rows], kernel="cubic", smoothing=smoothing)

    def __call__(self, *features: Floats) -> Floats:
        """[..., value], for features that broadcast together, with the linear ones at zero."""
        points = np.clip(np.stack(np.broadcast_arrays(*features), axis=-1), self._low, self._high)
        distinct, place = np.unique(points.reshape(-1, len(features)), axis=0, return_inverse=True)
        values = self._spline(np.pad(distinct, ((0, 0), (0, self._linear_count))))
        return values[place.ravel()].reshape(*points.shape[:-1], *values.shape[1:])

    def linear_terms(self) -> Floats:
        """[linear feature, value]: the slopes."""
        middle = np.pad((self._low + self._high) / 2, (0, self._linear_count))
        steps = _LINEAR_ONLY * np.eye(len(middle))[len(self._low) :]
        found = (self._spline(middle + steps) - self._spline(middle - steps)) / 2
        slopes = np.zeros((len(self._is_used), *found.shape[1:]))
        slopes[self._is_used] = found
        return slopes


class PooledSurface:
    """A smooth function through very many points, made of a few bumps, that fades out with `extent`."""

    def __init__(self, features: Sequence[Floats], extent: Floats, values: Floats):
        points = np.stack(features, axis=1)
        if len(points) < MIN_SAMPLES:
            raise TooFewSamplesError
        self._low, self._high = points.min(axis=0), points.max(axis=0)
        # Each centre is the point furthest from those before it, so that rare conditions get theirs.
        centres, distances = [], np.full(len(points), np.inf)
        for _ in range(min(len(points) // _SAMPLES_PER_CENTRE + 1, _MOST_CENTRES)):
            centres.append(points[distances.argmax()])
            distances = np.minimum(distances, ((points - centres[-1]) ** 2).sum(axis=1))
        self._centres = np.array(centres)
        self._terms = robust_fit(self._design(points, extent), values, _POOLED_RIDGE)

    def __call__(self, features: Sequence[Floats], extent: Floats) -> Floats:
        """[..., value], for features that broadcast together."""
        *features, extent = np.broadcast_arrays(*features, extent)
        points = np.clip(np.stack(features, axis=-1).reshape(-1, len(features)), self._low, self._high)
        return (self._design(points, extent.ravel()) @ self._terms).reshape(*extent.shape, -1)

    def _design(self, points: Floats, extent: Floats) -> Floats:
        return extent[:, None] * np.sqrt(1 + cdist(points, self._centres, "sqeuclidean"))


def robust_fit(design: Floats, values: Floats, ridge: float) -> Floats:
    """[term, value], by ridge regression. A row far from the fit of its first value counts for less."""
    weights = np.ones(len(values))
    for _ in range(3):
        weighted = design.T * weights
        terms = np.linalg.solve(weighted @ design + ridge * np.eye(design.shape[1]), weighted @ values)
        misses = np.abs(values[:, 0] - design @ terms[:, 0]) + 1e-12
        weights = np.minimum(1.0, np.quantile(misses, 0.95) / misses)
    return terms


def _independent(features: Sequence[Floats], linear: Sequence[Floats]) -> list[bool]:
    """Which linear features add to those before them. Slopes on the others would be huge, and cancel."""
    known, is_used = [np.ones_like(features[0]), *features], []
    for column in linear:
        design = np.stack(known, axis=1)
        unexplained = column - design @ np.linalg.lstsq(design, column)[0]
        is_used.append(bool(unexplained.std() > _LEAST_OWN_SPREAD * column.std() + 1e-12))
        known += [column] * is_used[-1]
    return is_used


def sparse_fit(design: Floats, values: Floats) -> Floats:
    """Least squares that shrinks each term by the evidence for it (MacKay's relevance determination).

    Most transistors hardly touch a given arc, and without this their noise would add to every deviation.
    A point far from the fit, such as a pulse on the verge of dying, counts for less.
    """
    if len(values) < MIN_SAMPLES:
        raise TooFewSamplesError
    scale = np.sqrt((design**2).mean(axis=0)) + 1e-12
    design = design / scale
    spread = float(np.sqrt((values**2).mean())) + 1e-12
    precision, noise, weights = np.full(len(scale), spread**-2), 0.3 * spread, np.ones(len(values))
    for _ in range(25):
        weighted = design.T * (weights / noise**2)
        covariance = np.linalg.inv(weighted @ design + np.diag(precision))
        terms = covariance @ (weighted @ values)
        determined = np.clip(1 - precision * np.diag(covariance), 1e-9, 1)
        precision = np.minimum(determined / (terms**2 + 1e-30), 1e10 / spread**2)
        residuals = values - design @ terms
        freedom = max(len(values) - determined.sum(), 1.0)
        noise = max(float(np.sqrt((weights * residuals**2).sum() / freedom)), 1e-3 * spread)
        weights = np.minimum(1.0, (3 * noise / (np.abs(residuals) + 1e-30)) ** 2)
    return terms / scale


def rising(curves: Floats) -> Floats:
    """Strictly rising along the last axis, so that it can be inverted. The wide end is trusted most."""
    lowest_ahead = np.minimum.accumulate(curves[..., ::-1], axis=-1)[..., ::-1]
    return lowest_ahead + 1e-7 * np.arange(curves.shape[-1])
