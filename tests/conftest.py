import pytest

from peeropt.agents.stacks.stacking import STACK_FAILED


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """Agents whose stack raises go on one by one and give the right answer, so no assertion would notice.

    The warning is in the log if they run in this process, and on its standard error if they run in a worker.
    """
    report = yield
    warnings = [line for line in f"{report.caplog}\n{report.capstderr}".splitlines() if STACK_FAILED in line]
    if warnings and report.passed and report.when != "teardown" and not item.get_closest_marker("stack_fails"):
        report.outcome, report.longrepr = "failed", warnings[0]
    return report
