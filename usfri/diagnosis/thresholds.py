"""The limits by which the focus of a scan is judged. ``benchmarks.doubts`` measures how often they judge rightly."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FocusThresholds:
    """Four measures are judged.

    *Coherence* is the coherence factor of a point's echo across the receive aperture, and *agreement* is that across
    the transmits. Both are 1 for a point in focus. *Contrast* is the power of an image's peak over its background.
    A *gain* is how many times better the echoes focus under one description than under another.
    """

    sharp_coherence: float = 0.55
    """Points below this coherence are too blurred to be compared, so whole images are compared instead."""
    focused_coherence: float = 0.7
    """The points of rightly described, measured scans reach this coherence, and this agreement."""
    coherence_of_all_focused: float = 0.8
    """Where coherence times agreement is lower than this, some of the points are still out of focus."""
    coherence_to_skip_hypotheses: float = 0.87
    """Above this coherence the commonest channel orders are not tried; above this agreement, no transmit mistakes."""
    coherence_to_skip_refining: float = 0.93
    """Above this coherence, no other timing or sign of Q could focus noticeably better."""
    coherence_tolerance: float = 0.03
    """Coherence changes by this much with the peaks that happen to be picked."""

    clear_contrast: float = 16.0
    """A peak is taken for a point at this contrast, which speckle reaches in one image of a hundred."""
    search_margin: float = 1.4
    """A search makes about a hundred images, so its best peak must have this many times the clear contrast."""
    striking_contrast: float = 50.0
    """A peak of this contrast is surely an echo. If its coherence is low, the description is at fault."""
    most_points: int = 12
    """Only this many of an image's highest peaks are measured."""
    least_merit_share: float = 0.2
    """A point with under this share of the best point's merit may be a stray echo, and decides nothing."""
    blurred_share: float = 0.2
    """A scene is in focus at only some depths if blurred points have more than this share of the prominence."""

    correlation_of_agreeing_transmits: float = 0.25
    """Where the transmits' images correlate this well, the bright spots of speckle serve as points."""
    correlation_of_focused_transmits: float = 0.4
    """Where they correlate this well, the scan is in focus, unless a striking peak is blurred."""
    correlation_to_skip_hypotheses: float = 0.6
    """Where steered waves' images correlate this well, a mistake is imaged only if other evidence speaks for it."""
    least_steering: float = 0.07
    """For that, the waves must be this many radians apart. Nearly equal ones agree under any description."""

    chance_gain: float = 1.15
    """Chance alone makes one image this much sharper than another."""
    clear_gain: float = 1.3
    """A mistake is named if undoing it gains this much. With no other evidence for it, it must gain the square."""
    gain_without_shift: float = 3.0
    """Another timing that gains this much is named even if it hardly moves the best point."""

    significant_chi_squared: float = 12.0
    """A change of timing is real if its chi-squared, with two degrees of freedom, is above this."""
    doubted_shift: float = 1.25
    """A timing is doubted if it surely misplaces a point by this many wavelengths. A reflector's size explains one."""
    doubted_phase_error: float = 0.15
    """It is doubted only above this RMS phase error across the aperture, in radians. The model's errors are lower."""
    shift_left_by_one_cause: float = 0.75
    """One cause explains a wrong timing if mending it alone misplaces no point by more than this many wavelengths."""
    pinned_speed: float = 0.012
    """Points that fix the sound speed to this share lie at several depths, so no other timing can suit them."""


THRESHOLDS = FocusThresholds()
