"""One job's failure is that job's alone."""

import os

import pytest

from unecho._parallel import map_jobs


@pytest.mark.parametrize("workers", [1, 2])
def test_every_job_gets_its_result_or_its_error(workers):
    outcomes = {outcome.job: outcome for outcome in map_jobs(int, ["1", "x", "3"], workers=workers)}
    assert {job: outcome.result for job, outcome in outcomes.items()} == {"1": 1, "x": None, "3": 3}
    assert [job for job, outcome in outcomes.items() if isinstance(outcome.error, ValueError)] == ["x"]


def test_a_crash_fails_only_the_job_that_caused_it():
    outcomes = list(map_jobs(lambda job: job or os._exit(1), [0, 1, 2, 3], workers=2))
    assert sorted(outcome.result for outcome in outcomes if outcome.error is None) == [1, 2, 3]
    assert [(outcome.job, "died" in str(outcome.error)) for outcome in outcomes if outcome.error] == [(0, True)]
