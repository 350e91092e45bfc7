"""A venue on top of any feed, which errs against us."""

from adapters.paper.venue import PaperVenue

__all__ = ["PaperVenue"]
