"""The tests in collective/ once more, under mpiexec."""

import pytest
from support import ROOT


@pytest.mark.parametrize(
    ("ranks", "selection"), [(2, ""), (3, ""), (5, "groups or atoms"), (7, "mopac and tiled")]
)
def test_collective_suite(python, ranks, selection):
    options = ["-q", "--color=no", "-p", "no:cacheprovider", "--capture=sys", "-k", selection]
    done = python("-m", "pytest", *options, ROOT / "tests" / "collective", ranks=ranks)
    assert done.returncode == 0, done.stderr[-4000:] + done.stdout[-2000:]
    assert done.stdout.count(" passed") == ranks
