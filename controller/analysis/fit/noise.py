"""What the residuals say about the noise, and the covariance that follows from it.

The inverse of the Fisher information, (SᵀS)⁻¹σ² for the sensitivities S, holds for independent
noise. For noise of covariance Σ it is (SᵀS)⁻¹·SᵀΣS·(SᵀS)⁻¹. Stationary noise is nearly diagonal
in a cosine basis, so Σ is taken as the residuals' spectrum, fitted as one that never rises with
frequency. Slow parameters rest on the few lowest frequencies, and get few degrees of freedom in
Student's t.
"""

from typing import NamedTuple

import numpy as np
from scipy.fft import dct, next_fast_len
from scipy.optimize import isotonic_regression, nnls

from controller.analysis.fit.inputs import Mask, robust_sd
from controller.history.series import Floats

OUTLIER_SDS = 5.0
_SD_PER_MEAN_DEVIATION = 1.2533
_FIRST_BAND = 12  # cosines
_BAND_GROWTH = 1.4
_PADDED_FROM = 10_000  # rows; a few zeros more make the transform several times faster


class Spread(NamedTuple):
    """The uncertainty of the unknowns' coordinates."""

    covariance: Floats
    freedom: Floats
    """The degrees of freedom of each variance (Satterthwaite)."""
    inflation: Floats
    """Each variance over the one that independent noise would give."""


def local_sd(predicted: Floats, residuals: Floats, finest: float) -> Floats:
    """The size of the noise on each row, as a constant plus a share of the signal."""
    size = abs(predicted) / max(float(abs(predicted).mean()), finest)
    design = np.column_stack([np.ones(len(size)), size])
    sd = np.full(len(size), max(robust_sd(residuals), finest))
    for _ in range(3):
        bounded = np.minimum(abs(residuals) / sd, 3.0)
        constant, share = nnls(design * (sd.mean() / sd)[:, None], bounded * sd.mean())[0]
        sd = np.maximum(_SD_PER_MEAN_DEVIATION * (constant + share * size), finest)
    return sd


def outliers(predicted: Floats, residuals: Floats, finest: float) -> Mask:
    return abs(residuals) > OUTLIER_SDS * local_sd(predicted, residuals, 10 * finest)


def spread_of(sensitivities: Floats, residuals: Floats, sd: Floats, prior_sd: Floats) -> Spread:
    """`prior_sd` is what was known of each coordinate before: it keeps the result finite."""
    slopes = sensitivities / np.sqrt(np.mean(sd**2))
    prior = np.diag(1.0 / prior_sd)
    root = np.linalg.inv(np.linalg.qr(np.concatenate([slopes, prior]), mode="r"))
    basis = slopes @ root
    # The fit has absorbed part of each cosine, above all of the slowest.
    remaining = len(basis) / _fast_length(len(basis)) - (_cosines(basis) ** 2).sum(axis=1)
    starts, power, freedom = _spectrum(_cosines(residuals / sd) ** 2, remaining)
    level = float(power @ freedom / freedom.sum())
    power = np.maximum(power, 1e-3) / max(level, 1e-3) * max(level, 0.5)

    basis *= (sd / np.sqrt(np.mean(sd**2)))[:, None]
    influence = _cosines(basis) @ root.T
    from_prior = (prior @ root @ root.T).T @ (prior @ root @ root.T)
    by_band = np.add.reduceat(influence**2, starts, axis=0)
    independent = by_band.sum(axis=0) * max(level, 0.5) + np.diag(from_prior)
    by_band *= power[:, None]
    influence *= np.sqrt(np.repeat(power, np.diff(starts, append=len(influence))))[:, None]
    covariance = influence.T @ influence + from_prior
    variance = np.diag(covariance)
    doubt = ((by_band / variance) ** 2 / freedom[:, None]).sum(axis=0)
    return Spread(covariance, 1.0 / np.maximum(doubt, 1e-9), variance / independent)


def _fast_length(count: int) -> int:
    return next_fast_len(count) if count > _PADDED_FROM else count


def _cosines(columns: Floats) -> Floats:
    return np.asarray(dct(columns, n=_fast_length(len(columns)), axis=0, norm="ortho"), dtype=float)


def _spectrum(squares: Floats, remaining: Floats) -> tuple[list[int], Floats, Floats]:
    """Bands of equal power: where each starts, its power and its degrees of freedom."""
    edges = [0]
    while (edge := max(_FIRST_BAND, int(edges[-1] * _BAND_GROWTH))) + _FIRST_BAND <= len(squares):
        edges.append(edge)
    freedom = np.maximum(np.add.reduceat(remaining, edges), 1.0)
    power = np.add.reduceat(squares, edges) / freedom
    pooled = isotonic_regression(power, weights=freedom, increasing=False)
    firsts = pooled.blocks[:-1]
    return [edges[first] for first in firsts], pooled.x[firsts], pooled.weights
