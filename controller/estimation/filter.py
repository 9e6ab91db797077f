"""The extended Kalman filter on `controller.models.fouling`: its dynamics and its measurement."""

import math

import numpy as np

from controller.estimation.bound_cake import BoundCake
from controller.estimation.growth import Growth
from controller.estimation.kalman import Belief, cells_of
from controller.estimation.old_cake import OldCake
from controller.estimation.states import (
    BACKWASH_TIME,
    CAKE,
    CLEANING_GAS_EXPONENT,
    DRIFT,
    FLUX_EXPONENT,
    FOULING,
    GAS_EXPONENT,
    HEAD,
    PLAUSIBLE,
    RELAX_TIME,
    RESIDUAL,
    SCOUR,
    SLACK,
    STATES,
    SWING_LASTS_S,
    TILT,
    TIME_EXPONENT,
    brisk_rate_per_m2,
    wander_in_an_hour,
)
from controller.models.ellouze import cake_after
from controller.models.fouling import cleaning_dose_s, deposit_factor, scour_factor
from controller.settings.units import HOUR, MINUTE

_METER_NOISE = 0.05  # a smaller shift of flux or gas may be jitter
_LEAST_PER_M, _MOST_PER_M = 1.0, 1e20  # far beyond any membrane, clean or blocked
_LARGEST_NUMBER = 1e80
# The share of the second-order variance to add at each cleaning. That error repeats from cycle to
# cycle instead of being drawn afresh, so all of it would stop the learning. This share was chosen
# for the coverage of the 95% band on simulated plants that match the model.
_CURVATURE_SHARE = 0.08
_LEAST_NOISE_PER_S = 1e-5  # of the residual: lets a cake that has stopped growing be corrected
_CLEANING_SCATTER = 0.02  # of what a cleaning removes
_LARGEST_TIME_CUT = 3.0  # one cleaning may shorten 1/η only so far, since its gradient is local
_MOST_DOSE = 4.0  # η·T: beyond it a cleaning leaves nothing, and nothing more can be learned
_LONGEST_REFERENCE = 2.0  # times the last, so that one long cleaning is no new operating point
_SLOPE_CHANGE = 0.3  # of the gas exponent, for each unit of gas level
_LEAST_RESIDUAL = 0.02  # of the total
_OFFSET_ERROR = 0.2  # of a newly found offset, which must not be learned as the work of a cleaning
_LEAST_BRISKNESS = 0.01  # what a shock may add to a fouling rate of zero
_MOST_AGEING_H, _MOST_ROUGH_AGEING = 100.0, 4.0  # beyond these the slow states would be forgotten
_UNSEEN_CAKE = 0.5  # of the cake, which one unseen minute may remove or add
_UNSEEN_TOTAL, _MOST_UNSEEN_H = 0.1, 10.0  # of the total, in an unseen hour
_COASTING_TOTAL, _COASTING_S = 0.2, 10 * MINUTE  # likewise in a cycle of filtration with no flux
_LEFT_BY_CHEMICALS = 0.3  # the deviation of the share of the cake that survives them
# The model's own error, which no amount of data removes. Real cakes compress, and a cleaning does
# not remove a fixed share, so it has a part that follows the cake and one that follows its peak.
_MODEL_ERROR, _MODEL_ERROR_OF_PEAK = 0.08, 0.03
_BOUND_ERROR = 0.25  # of the bound cake, which is only inferred
_COARSE_STEP = 0.03  # of the total: about what an ordinary filtration adds
_COARSE_ERROR = 0.8  # of a step of the gauge, which blurs what a cleaning leaves by so much
_COARSE_ERROR_OF_PEAK = 0.5  # but by no more than this
_UNSEEN_ERROR = 0.2  # of the cake, were a whole filtration hidden: the model alone bridges that


class FoulingFilter:
    """Resistances and parameters with their covariance.

    `roughness` scales the noise that the model allows itself. The estimator raises it while
    predictions miss, and lowers it while they hold.
    """

    def __init__(self, belief: Belief, flux_m_s: float, gas_level: float, clean_s: float) -> None:
        self.belief = belief
        self.reference_flux_m_s = flux_m_s
        self.reference_gas_level = gas_level
        self.reference_clean_s = clean_s
        self.roughness = 1.0
        self.step_per_m = 0.0
        """The resistance of one step of a coarse gauge."""
        self.old_cake = OldCake(is_known=belief.variance(CAKE) > 0.0)
        self.growth = Growth(belief.mean[RESIDUAL])
        self.bound_cake = BoundCake()
        self._plausible = dict(PLAUSIBLE)
        self._before_cleaning = (0.0, 0.0)
        self._exponents = {BACKWASH_TIME: 0.0, RELAX_TIME: 0.0}
        """The dose times η of the latest cleaning of each kind."""
        self._cleaning_noise = 0.0
        self.expected_variance = self.growth_per_m_s = 0.0
        self._filtering, self._moving, self._measuring = np.zeros((3, len(STATES)))
        self._measuring[[CAKE, RESIDUAL]] = 1.0
        self._filtering_cells = cells_of(self._filtering)
        self._measuring_cells = cells_of(self._measuring)

    @property
    def total_per_m(self) -> float:
        mean = self.belief.mean
        return mean[CAKE] + mean[RESIDUAL]

    def cake_per_m(self, unseen_share: float) -> tuple[float, float]:
        """The cake's resistance, and a standard deviation that includes the model's error.

        `unseen_share` is the part of each filtration that the instruments' lags hide.
        """
        belief, old = self.belief, self.old_cake
        cake, residual = belief.mean[CAKE], belief.mean[RESIDUAL]
        bound = self.bound_cake.per_m(residual, old.peak_per_m)
        error = (_MODEL_ERROR + _UNSEEN_ERROR * unseen_share) * cake
        error += _MODEL_ERROR_OF_PEAK * old.peak_per_m + _BOUND_ERROR * bound
        unknown = old.variance(residual)
        if self.step_per_m:
            blur = min(_COARSE_ERROR * self.step_per_m, _COARSE_ERROR_OF_PEAK * old.peak_per_m)
            unknown = max(unknown, blur * blur)
        sd = math.sqrt(belief.variance(CAKE) + unknown + error * error)
        most = 0.5 * (cake + residual)  # the cake lies between nothing and the total
        return cake + bound, sd if sd < most else most

    def is_sound(self) -> bool:
        """False for NaN, and long before a runaway overflows. NaN spreads to all that is tested."""
        belief = self.belief
        return (
            _LEAST_PER_M < self.total_per_m < _MOST_PER_M
            and abs(sum(belief.mean)) + self.expected_variance < _LARGEST_NUMBER
            and belief.total_variance() < _LARGEST_NUMBER
        )

    def filtrate(self, duration_s: float, flux_m_s: float, gas_level: float) -> None:
        mean, gradient = self.belief.mean, self._filtering_cells
        flux_shift = math.log(flux_m_s / self.reference_flux_m_s)
        gas_shift = gas_level - self.reference_gas_level
        # A meter's jitter also enters the measured resistance, and would be learned as an effect.
        flux_shift = 0.0 if -_METER_NOISE < flux_shift < _METER_NOISE else flux_shift
        gas_shift = 0.0 if -_METER_NOISE < gas_shift < _METER_NOISE else gas_shift
        arriving = flux_m_s * deposit_factor(
            flux_shift, gas_shift, mean[FLUX_EXPONENT], mean[GAS_EXPONENT]
        )
        growth, scouring = mean[FOULING] * arriving, scour_factor(gas_shift)
        decay = mean[SCOUR] * scouring
        lasting_s = cake_after(0.0, 1.0, decay, duration_s)
        change = (growth - decay * mean[CAKE]) * lasting_s
        self.growth_per_m_s = growth - decay * mean[CAKE]
        gradient[CAKE] = 1.0 - decay * lasting_s
        # Scour is linearised on the total, which TMP shows. On the cake alone, every jitter of the
        # estimated s would pass for evidence of how much of the total is cake.
        gradient[RESIDUAL] = -decay * lasting_s
        gradient[FOULING] = arriving * lasting_s
        gradient[SCOUR] = -(mean[CAKE] + change / 2.0) * scouring * lasting_s
        gradient[FLUX_EXPONENT] = growth * flux_shift * lasting_s
        gradient[GAS_EXPONENT] = -growth * gas_shift * lasting_s
        noise = self.roughness * (growth + _LEAST_NOISE_PER_S * mean[RESIDUAL]) ** 2 * duration_s
        self.belief.move(CAKE, mean[CAKE] + change, self._filtering, noise)

    def clean(self, efficiency: int, from_s: float, to_s: float, gas_level: float) -> float:
        """Go from `from_s` to `to_s` seconds into a cleaning, whose η is the state `efficiency`.

        Returns the share of the cake that this leaves.
        """
        if from_s == 0.0:
            self.old_cake.before_cleaning(
                self.belief,
                self.reference_flux_m_s,
                efficiency == BACKWASH_TIME,
                math.exp(-self._exponents[efficiency]),
                self.step_per_m > _COARSE_STEP * self.total_per_m,
            )
            self._constrain()
            self.bound_cake.note_cleaning(
                efficiency == BACKWASH_TIME,
                all(self._exponents.values()),
                self.belief.mean[RESIDUAL],
            )
        mean, gradient = self.belief.mean, self._moving
        gas_shift = gas_level - self.reference_gas_level
        rate = 1.0 / mean[efficiency]
        exponent = by_shape = 0.0
        for sign, time_s in ((-1.0, from_s), (1.0, to_s)):
            if time_s > 0.0:
                dose_s = cleaning_dose_s(
                    time_s,
                    self.reference_clean_s,
                    mean[TIME_EXPONENT],
                    gas_shift,
                    mean[CLEANING_GAS_EXPONENT],
                )
                exponent += sign * rate * dose_s
                by_shape += sign * rate * dose_s * math.log(time_s / self.reference_clean_s)
        kept = math.exp(-exponent)
        cake = mean[CAKE] * kept
        gradient.fill(0.0)
        gradient[CAKE] = kept
        gradient[efficiency] = cake * exponent * rate
        gradient[TIME_EXPONENT] = -cake * by_shape
        gradient[CLEANING_GAS_EXPONENT] = -cake * exponent * gas_shift
        if from_s == 0.0:
            self._before_cleaning = (mean[CAKE], self.belief.variance(CAKE))
            self._exponents[efficiency] = self._cleaning_noise = 0.0
            time_s = mean[efficiency]
            shortest_s = max(
                time_s / _LARGEST_TIME_CUT, min(self.reference_clean_s / _MOST_DOSE, time_s)
            )
            self._plausible[efficiency] = (shortest_s, PLAUSIBLE[efficiency][1])
        self._exponents[efficiency] += exponent
        self._cleaning_noise *= kept * kept
        noise = max(self._cleaning_variance(efficiency) - self._cleaning_noise, 0.0)
        self._cleaning_noise += noise
        self.belief.move(CAKE, cake, gradient, noise)
        return kept

    def _cleaning_variance(self, efficiency: int) -> float:
        """What the gradient misses of a cleaning so far: its own scatter, and second-order terms.

        A steady timer shows only the product of cake and efficiency. Without these terms, the
        filter would mistake the curvature of that product for knowledge of both.
        """
        (cake, cake_variance), exponent = self._before_cleaning, self._exponents[efficiency]
        kept, doubt = (
            math.exp(-exponent),
            self.belief.variance(efficiency) / self.belief.mean[efficiency] ** 2,
        )
        curvature = (exponent * kept) ** 2 * doubt * (2.0 * cake_variance + 0.5 * cake**2 * doubt)
        scatter = _CLEANING_SCATTER * cake * (1.0 - kept)
        return self.roughness * scatter**2 + _CURVATURE_SHARE * curvature

    def shown_per_m(self, slack_share: float, flux_shift: float) -> float:
        """The resistance that a sample should show, at ln(J / J_ref) = `flux_shift`."""
        mean = self.belief.mean
        return mean[CAKE] + mean[RESIDUAL] - slack_share * mean[SLACK] + flux_shift * mean[TILT]

    def expect(self, slack_share: float, flux_shift: float = 0.0, by_head: float = 0.0) -> float:
        """The same, for a measurement that `correct` will take in.

        `by_head` is the resistance that it would gain from each unit of error in HEAD.
        """
        cells = self._measuring_cells
        cells[SLACK], cells[TILT], cells[HEAD] = -slack_share, flux_shift, by_head
        self.expected_variance = self.belief.project(self._measuring)
        return self.shown_per_m(slack_share, flux_shift)

    def correct(self, innovation: float, variance: float) -> None:
        self.belief.correct(innovation, variance)
        mean = self.belief.mean
        if (
            mean[CAKE] < 0.0
            or mean[RESIDUAL] < 0.0
            or mean[FOULING] < 0.0
            or mean[SCOUR] < PLAUSIBLE[SCOUR][0]
            or mean[BACKWASH_TIME] < self._plausible[BACKWASH_TIME][0]
            or mean[RELAX_TIME] < self._plausible[RELAX_TIME][0]
        ):
            self._constrain()

    def _constrain(self) -> None:
        belief, total, ranges = self.belief, abs(self.total_per_m), self._plausible.items()
        # Shifting one state may push another out, so a second pass only cuts.
        for bring in (belief.shift, belief.put):
            for index, (low, high) in ranges:
                if not low <= belief.mean[index] <= high:
                    bring(index, low if belief.mean[index] < low else high)
        belief.put(CAKE, min(max(belief.mean[CAKE], 0.0), (1.0 - _LEAST_RESIDUAL) * total))
        belief.put(RESIDUAL, total - belief.mean[CAKE])

    def age(self, duration_s: float) -> None:
        """Let the slow states wander. Once in many samples is often enough."""
        belief, gradient = self.belief, self._moving
        mean, lasting_s = belief.mean, min(duration_s, HOUR)
        gradient.fill(0.0)
        gradient[RESIDUAL], gradient[DRIFT] = 1.0, lasting_s
        belief.move(RESIDUAL, mean[RESIDUAL] + mean[DRIFT] * lasting_s, gradient, 0.0)
        self.growth.take(mean[DRIFT], belief.variance(DRIFT), mean[RESIDUAL], lasting_s)
        self.bound_cake.age(duration_s, mean[RESIDUAL])
        lasting, kept = self.growth.per_m_s, math.exp(-duration_s / SWING_LASTS_S)
        gradient[RESIDUAL], gradient[DRIFT] = 0.0, kept
        swing = (1.0 - kept * kept) * self.growth.swing_variance
        belief.move(DRIFT, lasting + kept * (mean[DRIFT] - lasting), gradient, swing)
        sd_per_root_hour = wander_in_an_hour(mean, self.reference_flux_m_s)
        scale = min(duration_s / HOUR, _MOST_AGEING_H) * min(self.roughness, _MOST_ROUGH_AGEING)
        belief.blur([sd * sd * scale for sd in sd_per_root_hour])
        belief.symmetrise()
        self._constrain()

    def recentre(self, flux_m_s: float, gas_level: float, clean_s: float, by_head: float) -> None:
        """Move the references to this operating point and level. No prediction changes."""
        belief, gradient = self.belief, self._moving
        mean = belief.mean
        clean_s = (
            self.reference_clean_s
            if clean_s < 1.0
            else min(clean_s, _LONGEST_REFERENCE * self.reference_clean_s)
        )
        time_shift = math.log(clean_s / self.reference_clean_s)
        flux_shift = math.log(flux_m_s / self.reference_flux_m_s)
        gas_shift = gas_level - self.reference_gas_level
        factor = deposit_factor(flux_shift, gas_shift, mean[FLUX_EXPONENT], mean[GAS_EXPONENT])
        fouling = mean[FOULING] * factor
        changes: dict[int, tuple[float, dict[int, float]]] = {
            FOULING: (
                fouling,
                {
                    FOULING: factor,
                    FLUX_EXPONENT: fouling * flux_shift,
                    GAS_EXPONENT: -fouling * gas_shift,
                },
            ),
            RESIDUAL: (
                mean[RESIDUAL] + mean[TILT] * flux_shift + mean[HEAD] * by_head,
                {RESIDUAL: 1.0, TILT: flux_shift, HEAD: by_head},
            ),
            SCOUR: (mean[SCOUR] * scour_factor(gas_shift), {SCOUR: scour_factor(gas_shift)}),
        }
        for index in (BACKWASH_TIME, RELAX_TIME):
            factor = math.exp(
                (1.0 - mean[TIME_EXPONENT]) * time_shift - mean[CLEANING_GAS_EXPONENT] * gas_shift
            )
            value = mean[index] * factor
            changes[index] = (
                value,
                {
                    index: factor,
                    CLEANING_GAS_EXPONENT: -value * gas_shift,
                    TIME_EXPONENT: -value * time_shift,
                },
            )
        for index, (value, slopes) in changes.items():
            gradient.fill(0.0)
            gradient[list(slopes)] = list(slopes.values())
            belief.move(index, value, gradient, 0.0)
        # The exponents are slopes, and those change along a curve.
        belief.widen(GAS_EXPONENT, (_SLOPE_CHANGE * gas_shift) ** 2)
        self.reference_flux_m_s, self.reference_gas_level = flux_m_s, gas_level
        self.reference_clean_s = clean_s

    def doubt_duration(self, efficiency: int, sd_s: float) -> None:
        """The cleaning that has just ended may have been this much longer or shorter."""
        mean = self.belief.mean
        self.belief.widen(CAKE, (mean[CAKE] * min(sd_s / mean[efficiency], 1.0)) ** 2)

    def doubt_fouling_rate(self, share: float) -> None:
        least = _LEAST_BRISKNESS * brisk_rate_per_m2(self.total_per_m, self.reference_flux_m_s)
        self.belief.widen(FOULING, (share * (self.belief.mean[FOULING] + least)) ** 2)

    def doubt_resistances(self, sd_per_m: float) -> None:
        """Something unseen has changed the membrane by about this much."""
        self.belief.widen(CAKE, sd_per_m**2)
        self.belief.widen(RESIDUAL, sd_per_m**2)

    def doubt_cake(self, unseen_s: float) -> None:
        """For this long, anything from a backwash to a rest may have happened."""
        sd = _UNSEEN_CAKE * self.belief.mean[CAKE]
        self.belief.widen(CAKE, sd * sd * min(unseen_s / MINUTE, 1.0))

    def doubt_everything(self, unseen_s: float) -> None:
        """Likewise, up to a chemical cleaning."""
        self.doubt_cake(unseen_s)
        hours = min(unseen_s / HOUR, _MOST_UNSEEN_H)
        self.doubt_resistances(_UNSEEN_TOTAL * self.total_per_m * math.sqrt(hours))

    def coast(self, duration_s: float) -> None:
        """The pump may have been filtering, at a flux that is not known."""
        sd = _COASTING_TOTAL * self.total_per_m
        self.belief.widen(CAKE, sd * sd * min(duration_s / _COASTING_S, 1.0))

    def take_from_residual(self, resistance_per_m: float) -> None:
        residual = self.belief.mean[RESIDUAL]
        self.belief.put(RESIDUAL, max(residual - resistance_per_m, _LEAST_RESIDUAL * residual))
        self.belief.widen(RESIDUAL, (_OFFSET_ERROR * resistance_per_m) ** 2)
        self.bound_cake.shift(self.belief.mean[RESIDUAL] - residual)

    def wash_chemically(self) -> None:
        """The cake is most likely gone, and any part of the residual may be."""
        belief, total, cake = self.belief, self.total_per_m, self.belief.mean[CAKE]
        self._moving.fill(0.0)
        belief.move(CAKE, 0.0, self._moving, (_LEFT_BY_CHEMICALS * cake) ** 2)
        belief.widen(RESIDUAL, total**2)
        self.bound_cake.floor_per_m = None
