import pytest

pytest.register_assert_rewrite("harness")

import harness  # noqa: E402  (its assertions are rewritten only if it is imported after that call)


@pytest.fixture
def box(request):
    with harness.Sandbox(server=getattr(request, "param", None)) as sandbox:
        yield sandbox
