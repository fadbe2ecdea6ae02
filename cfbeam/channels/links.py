"""The path under which release 0.3 offered `Links`. Nothing in the package imports it from here."""

from cfbeam.search.links import Links

__all__ = ["Links"]
