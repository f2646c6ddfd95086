"""The runs that a store held before an analysis began."""

from collections.abc import Collection

from surrel.execution.pointwise import PointwiseRuns
from surrel.execution.run_records import Run


def older_runs(store: PointwiseRuns, own_keys: Collection[str]) -> list[Run]:
    """Return the stored runs that are older than any of an analysis's own, oldest first.

    Whatever came later is left out, so an analysis that is repeated or resumed starts from the same runs as before.
    A failed run counts as any other, unless the store would run it again.
    """
    held = store.held()
    first_own = next((i for i, run in enumerate(held) if run.key in own_keys), len(held))
    return [run for run in held[:first_own] if run.status == "ok" or store.stands(run)]
