"""What a study needs of `lifetime` to plan and to read runs that are done by hand."""

from surrel.engineering._lifetime.spaces import over_life
from surrel.engineering._lifetime.timeline import TIME, Timeline

__all__ = ["TIME", "Timeline", "over_life"]
