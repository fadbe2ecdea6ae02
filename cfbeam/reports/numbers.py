"""Numbers as text, with as many digits as they warrant."""

from cfbeam.records.metrics import Metric


def with_interval(mean: float, ci95: float | None) -> str:
    """A mean and the half-width of its interval, to as many digits as that warrants.

    >>> with_interval(25.4661, 0.0412), with_interval(240.13, 2.16), with_interval(3.0, None)
    ('25.466 ± 0.041', '240.1 ± 2.2', '3.000')
    """
    if ci95 is None:
        return f"{mean:.3f}"
    digits = 1 if ci95 >= 1 else 2 if ci95 >= 0.1 else 3
    return f"{mean:.{digits}f} ± {ci95:.{digits}f}"


def duration(seconds: float) -> str:
    """A time in a unit that suits it.

    >>> duration(0.0000321), duration(0.0123), duration(1234.5)
    ('32.1 µs', '12.3 ms', '1234 s')
    """
    unit, scale = ("s", 1.0) if seconds >= 0.9995 else ("ms", 1e3) if seconds >= 0.9995e-3 else ("µs", 1e6)
    return f"{seconds:.0f} s" if seconds >= 100 else f"{seconds * scale:.3g} {unit}"


def in_words(metric: Metric, mean: float, ci95: float | None) -> str:
    """A figure without its unit, but for a percent sign."""
    return f"{mean:.1%}" if metric.unit == "%" else with_interval(mean, ci95) if ci95 != 0 else f"{mean:.4g}"
