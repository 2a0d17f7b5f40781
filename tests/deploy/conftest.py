from contextlib import closing

import pytest

from support.deploy import Services


@pytest.fixture
def services():
    with closing(Services()) as started:
        yield started
