"""Where the readings of a test lie along an axis, and reading the curves of runs there."""

from surrel.models.paths.path import Path as Path
