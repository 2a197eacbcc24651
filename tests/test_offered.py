import re

import cosim
from tests import offered


def test_all_that_was_released_is_still_offered():
    assert sorted(offered.pinned() - offered.offered()) == []


def test_nothing_is_offered_by_accident():
    new = sorted(offered.offered() - offered.pinned())
    assert new == [], "this is for good once released. If you mean it, run `python -m tests.offered`"


def test_the_manual_lists_every_name():
    assert set(cosim.__all__) <= set(re.findall(r"`cosim\.(\w+)`", offered.MANUAL.read_text("utf-8")))
