"""What a study needs of `optimal_design` to plan and to read runs that are done by hand."""

from surrel.engineering._optimal.analysis import first_runs
from surrel.engineering._optimal.variables import DesignVariables

__all__ = ["DesignVariables", "first_runs"]
