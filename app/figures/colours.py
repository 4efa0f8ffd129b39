"""The colour scale and its bar: red above zero and blue below, or one of these halves."""

import math
import re
from dataclasses import dataclass, replace

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from app.core.arrays import Floats
from app.figures.fields import Fields

# An odd count gives zero a colour of its own.
COLOURS = matplotlib.colormaps["RdBu_r"].resampled(255)
_LINEAR_SHARE = 0.6
_BEHIND_ARROWS = 0.6  # the darkest shade on which they can be read
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class Scale:
    """Maps values to [-1, 1]: linear up to `knee`, and logarithmic from there to `peak`.

    On the support's edge the multiplier is about 1/h times larger than outside. A linear scale
    would show only one of the two.

    Attributes:
        side: the sign of all values, or zero if they have both.
        floor: the magnitude that is drawn white. Only one-sided values far from zero have one.
        depth: the darkest shade.
    """

    knee: float
    peak: float
    side: int = 0
    floor: float = 0.0
    depth: float = 1.0

    @classmethod
    def of(cls, values: Floats, bulk: Floats | None = None) -> "Scale":
        """A linear scale, unless it would leave the values in `bulk` too pale to read."""
        values = values[np.isfinite(values)]
        low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)
        knee = peak = max(high, -low)
        if bulk is not None and np.isfinite(bulk).any():
            usual = float(np.quantile(np.abs(bulk[np.isfinite(bulk)]), 0.99))
            if 1e-7 * peak < usual < peak / 3:  # anything smaller is the solver's tolerance
                unit = 10.0 ** math.floor(math.log10(usual))
                knee = math.ceil(usual / unit) * unit
        faint = knee / COLOURS.N  # has the colour of zero
        side = (high > faint) - (low < -faint)
        least = max(low, -high)
        far = knee == peak and peak / 2 < least < peak * (1 - 1e-9)
        return cls(knee, peak, side, least if far else 0.0)

    @property
    def limits(self) -> tuple[float, float]:
        """Of the shades."""
        return (0 if self.side > 0 else -self.depth), (0 if self.side < 0 else self.depth)

    @property
    def logarithmic(self) -> bool:
        return self.knee < self.peak

    def __call__(self, values: Floats) -> Floats:
        if not self.logarithmic:
            return (values - self.side * self.floor) * self.depth / (self.peak - self.floor or 1.0)
        size = np.abs(values) / self.knee
        beyond = np.log(np.maximum(size, 1)) / math.log(self.peak / self.knee)
        share = _LINEAR_SHARE * np.minimum(size, 1) + (1 - _LINEAR_SHARE) * beyond
        return np.sign(values) * share * self.depth

    def ticks(self) -> tuple[Floats, list[str]]:
        """Their shades and their labels."""
        if self.logarithmic:
            sizes = np.array([0, self.knee / 2, self.knee, self.peak])
        elif self.peak == 0:
            sizes = np.zeros(1)
        else:
            unit = 10.0 ** math.floor(math.log10(self.peak))
            locator = MaxNLocator(7 if self.side else 4, steps=[1, 2, 5, 10])
            sizes = np.asarray(locator.tick_values(self.floor / unit, self.peak / unit)) * unit
            sizes = sizes[(sizes >= self.floor * (1 - 1e-12)) & (sizes <= self.peak * (1 + 1e-12))]
        ticks = np.unique([np.sign(end) * sizes for end in self.limits if end]) + 0.0
        spread = (self.peak - self.floor) / self.peak if self.floor else 1.0
        digits = 3 - math.ceil(math.log10(spread / 3))
        return self(ticks).clip(*self.limits), [number(tick, digits) for tick in ticks]

    def label(self, text: str) -> str:
        if self.logarithmic:
            sign = {0: "±", 1: "", -1: "−"}[self.side]
            return f"{text}, logarithmic beyond {sign}{number(self.knee)}"
        return text if self.peak else f"{text} (zero everywhere)"


def scale_of(fields: Fields, name: str) -> Scale:
    """One for all instants of a field."""
    instants = fields.named(name)
    values = np.array([field.scalars for field in instants])
    bulk = None
    if (instants[0].role, instants[0].on) == ("multiplier", "points"):
        bulk = np.delete(values, fields.cells[fields.support].ravel(), axis=1)
    scale = Scale.of(values, bulk)
    return replace(scale, depth=_BEHIND_ARROWS) if instants[0].is_vector else scale


def number(value: float, digits: int = 3) -> str:
    """With a power of ten where plain digits would be hard to count."""
    if value == 0 or 1e-3 <= abs(value) < 1e4:
        return f"{float(f'{value:.{digits}g}'):.15g}".replace("-", "−")
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    return f"{float(mantissa):.15g}×{power_of_ten(int(exponent))}".replace("-", "−")


def power_of_ten(exponent: int) -> str:
    return "10" + str(exponent).translate(_SUPERSCRIPTS)


class PlainTicks(ScalarFormatter):
    """With true powers of ten, and yet without formulas, which are slow to typeset."""

    def get_offset(self) -> str:
        def with_power(found: re.Match[str]) -> str:
            factor = found[1] if found[1] != "1" or found.start() else ""
            return f"{factor}×{power_of_ten(int(found[2].replace('−', '-')))}"

        return re.sub(r"([\d.]+)e(−?\d+)", with_power, super().get_offset())


def colours_of(shades: Floats) -> Floats:
    return np.asarray(COLOURS((shades + 1) / 2))


def add_bar(slot: Axes, text: str, scale: Scale, orientation: str = "vertical") -> None:
    colours = ListedColormap(colours_of(np.linspace(*scale.limits, COLOURS.N)))
    shades = ScalarMappable(Normalize(*scale.limits), colours)
    bar = slot.figure.colorbar(shades, cax=slot, orientation=orientation, label=scale.label(text))
    places, labels = scale.ticks()
    bar.set_ticks(places.tolist(), labels=labels)
