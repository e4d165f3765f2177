"""The tests in collective/ once more, under mpiexec."""

import pytest
from support import ROOT

# Each runs on two ranks or on three, which take twice as long on two cores.
ON_THREE = (
    "test_algebra or gives_lapacks or against_mopacs or test_checkpoints or test_matrix_ "
    "or test_far_field or rows_move or groups"
)
SELECTIONS = {2: f"not ({ON_THREE})", 3: ON_THREE, 5: "groups or atoms", 7: "mopac and tiled"}


@pytest.mark.parametrize("ranks", SELECTIONS)
def test_collective_suite(python, ranks):
    options = [
        "-q",
        "--color=no",
        "-p",
        "no:cacheprovider",
        "--capture=sys",
        "-k",
        SELECTIONS[ranks],
    ]
    done = python("-m", "pytest", *options, ROOT / "tests" / "collective", ranks=ranks)
    assert done.returncode == 0, done.stderr[-4000:] + done.stdout[-2000:]
    assert done.stdout.count(" passed") == ranks
