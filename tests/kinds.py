"""Picks the tests of the short stages by their marks, which pyproject.toml explains."""

from collections import defaultdict
from itertools import chain, islice, zip_longest

MOST_QUICK = 220  # keeps the quick tests under two minutes as the suite grows
MOST_ON_THREE = 70  # three ranks on two cores take four times as long as two

running = None  # the test that is being set up or run


def mark(items, most_quick=MOST_QUICK, most_on_three=MOST_ON_THREE):
    """Add `quick` to so many cheap tests, and `three` to so many more of those marked `mpi`."""
    cheap = [item for item in items if not (_has(item, "slow") or _has(item, "launches"))]
    shared = [item for item in items if _has(item, "mpi") and not _has(item, "three")]
    for item in _in_turns(cheap, most_quick):
        item.add_marker("quick")
    for item in _in_turns(shared, most_on_three):
        item.add_marker("three")


def require_launches():
    """Beside another test, ranks would crawl and now and then run out of time."""
    assert _has(running, "launches"), "a test that starts mpirun needs @pytest.mark.launches"


def _has(item, name):
    return item.get_closest_marker(name) is not None


def _in_turns(items, most):
    """The first case of each test, from each file in turn so that all have their share."""
    files = defaultdict(dict)
    for item in items:
        files[item.path].setdefault(item.function, item)
    turns = zip_longest(*(tests.values() for tests in files.values()))
    return islice(filter(None, chain.from_iterable(turns)), most)
