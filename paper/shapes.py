"""Measure the shapes in a 2D result."""

from itertools import combinations

import numpy as np

from liuwu_fem.mesh.data import pieces
from liuwu_fem.results.reader import Result


def edges(result: Result) -> np.ndarray:
    return result.cells[:, list(combinations(range(3), 2))].reshape(-1, 2)


def zero_contour(result: Result, index: int = -1) -> np.ndarray:
    """Where φ crosses zero along the mesh's edges."""
    phi, pairs = result.field("phi", index), edges(result)
    a, b = pairs[phi[pairs].prod(axis=1) < 0].T
    share = (phi[a] / (phi[a] - phi[b]))[:, None]
    return result.points[a] + share * (result.points[b] - result.points[a])


def fit_circle(points: np.ndarray) -> tuple[np.ndarray, float, float]:
    """The centre, the radius, and the largest distance from the circle as a part of the radius."""
    design = np.column_stack([2 * points, np.ones(len(points))])
    *centre, offset = np.linalg.lstsq(design, (points**2).sum(axis=1))[0]
    radius = np.sqrt(offset + np.dot(centre, centre))
    misfit = np.abs(np.linalg.norm(points - centre, axis=1) / radius - 1).max()
    return np.array(centre), radius, misfit


def droplet_circle(result: Result, above: float) -> tuple[np.ndarray, float, float]:
    contour = zero_contour(result)
    return fit_circle(contour[contour[:, 1] > above])


def contact_angle(result: Result, above: float) -> float:
    """In degrees, inside a droplet that sits on y = 0."""
    centre, radius, _ = droplet_circle(result, above)
    return float(np.degrees(np.arccos(-centre[1] / radius)))


def along(result: Result, y: float, index: int = -1) -> tuple[np.ndarray, np.ndarray]:
    """x and φ on a row of a rectangle's nodes."""
    row = np.isclose(result.points[:, 1], y)
    return result.points[row, 0], result.field("phi", index)[row]


def contact_length(result: Result, index: int) -> float:
    """How much of the floor has ψ > 0."""
    return float(np.mean(np.interp(np.linspace(0, 1, 10_001), *along(result, 0, index)) > 0))


def on_grid(result: Result, index: int = -1) -> np.ndarray:
    """φ of a square's result, indexed by y and then x."""
    phi = result.field("phi", index)
    return phi.reshape(round(len(phi) ** 0.5), -1)


def region_counts(result: Result) -> tuple[int, int]:
    """The connected regions of φ > 0 and of φ < 0 at the end."""
    positive, pairs = result.field("phi", -1) > 0, edges(result)
    labels = pieces(pairs[positive[pairs[:, 0]] == positive[pairs[:, 1]]], len(positive))
    return len(np.unique(labels[positive])), len(np.unique(labels[~positive]))
