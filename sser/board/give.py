"""How the board gives way under a package's leads.

A leadless package is far stiffer than the board and flattens it. Forcing the bare board's shape on such
joints would overstate their stress many times. The leads' loads balance, so they act locally, and the
Green's functions of an endless plate serve. Motions and loads are as in `leads`.
"""

import numpy as np

from sser.board.model import Mechanics


def surface_motion(thickness_mm: float) -> np.ndarray:
    """A foot's motion from the middle plane's (u, v, w, ∂w/∂x, ∂w/∂y)."""
    motion = np.zeros((6, 5))
    motion[:3, :3] = np.eye(3)
    motion[0, 3] = motion[1, 4] = -thickness_mm / 2
    motion[3, 4], motion[4, 3] = 1, -1
    return motion


def plate_compliance(
    feet_mm: np.ndarray, thickness_mm: float, spread_mm: float, laminate: Mechanics
) -> np.ndarray:
    """[foot, foot, 5, 5]: the middle plane's motion at the first for a load spread around the second."""
    apart_mm = feet_mm[:, None] - feet_mm
    # All derives from Φ = ρ·ln ρ, with ρ = r² + spread².
    rho = (apart_mm**2).sum(axis=2)[..., None, None] + spread_mm**2
    gradient = 2 * apart_mm * (np.log(rho[..., 0]) + 1)
    hessian = 2 * (np.log(rho) + 1) * np.eye(2) + 4 * apart_mm[..., :, None] * apart_mm[..., None, :] / rho
    laplacian = np.trace(hessian, axis1=2, axis2=3)[..., None, None]
    poisson, stretching = laminate.poisson, laminate.modulus_mpa * thickness_mm
    bending = 16 * np.pi * stretching * thickness_mm**2 / (12 * (1 - poisson**2))
    compliance = np.zeros((len(feet_mm), len(feet_mm), 5, 5))
    in_plane = (1 + poisson) * hessian - 2 * laplacian * np.eye(2)
    compliance[..., :2, :2] = (1 + poisson) * in_plane / (16 * np.pi * stretching)
    compliance[..., 2:3, 2:3] = rho * np.log(rho) / bending
    compliance[..., 3:, 2], compliance[..., 2, 3:] = gradient / bending, -gradient / bending
    compliance[..., 3:, 3:] = -hessian / bending
    return compliance


def pad_compliance(radius_mm: float, laminate: Mechanics) -> np.ndarray:
    """The laminate right under a joint, as an elastic half-space under a rigid disc."""
    poisson = laminate.poisson
    sliding, rocking = (2 - poisson) / (8 * radius_mm), 3 * (1 - poisson) / (8 * radius_mm**3)
    each = [sliding, sliding, (1 - poisson) / (4 * radius_mm), rocking, rocking, 3 / (16 * radius_mm**3)]
    return np.diag(each) * 2 * (1 + poisson) / laminate.modulus_mpa
