"""Morris, Sobol, Shapley effects, rank correlation and CoV sensitivity."""

from surrel.base.results import Record
from surrel.study.analyses.job import Job, Method, in_response, on_response, on_runs, on_table, own_points


def _on_plain_runs(job: Job) -> Record:
    """Take a study's table as it is even if there is a surrogate, unless `n` asks for a sample of that."""
    if job.problem.trials is None or "n" in job.options or "inputs" in job.keys:
        return on_runs(job)
    return on_table(job)


METHODS = [
    Method("sensitivity.morris", on_runs, design=own_points, outputs=in_response),
    Method("sensitivity.sobol", on_response, outputs=in_response),
    Method("sensitivity.shapley", on_response, outputs=in_response),
    Method("sensitivity.rank_correlation", _on_plain_runs, design=own_points, outputs=in_response),
    Method("sensitivity.cov_sensitivity", _on_plain_runs, design=own_points, outputs=in_response),
]
