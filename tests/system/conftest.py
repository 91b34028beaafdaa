import os

import pytest

pytest.register_assert_rewrite("harness")

import harness  # noqa: E402  (its assertions are rewritten only if it is imported after that call)

# In CI, a test that is skipped fails, unless it is listed here with the very reason that it gives.
EXPECTED_SKIPS = {
    "test_the_whole_queue_of_writes_reaches_the_engine": "needs Linux 6.2",
    "test_clients_that_read_nothing_hold_bounded_memory_and_others_still_move_the_largest_requests":
        "a sanitizer takes memory",
    "test_a_cut_while_a_profile_is_stored_leaves_a_whole_pool":
        "a whole profile takes long; set FAIRDISK_POWER_CUTS",
}


@pytest.fixture
def box(request):
    with harness.Sandbox(server=getattr(request, "param", None)) as sandbox:
        yield sandbox


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item):
    report = (yield).get_result()
    if not (report.skipped and os.environ.get("CI")):
        return
    reason = report.longrepr[2].removeprefix("Skipped: ")
    if EXPECTED_SKIPS.get(item.originalname) != reason:
        report.outcome = "failed"
        report.longrepr = f"skipped in CI, and not listed in conftest.py: {reason}"
