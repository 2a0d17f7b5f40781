"""When the method stops by itself."""

import pytest

from peeropt.agents.methods.interior_point.progress import Figures, Progress


@pytest.mark.parametrize(
    ("errors", "stops"), [([2e-6, 1.9e-6, 1e-6, 5.8e-7, 4e-7], False), ([2e-6, 5e-7, 4.9e-7, 6e-7, 4.5e-7], True)]
)
def test_near_the_answer_it_stops_for_rounding_and_not_for_short_steps(errors, stops):
    """The first errors are those of netlib's israel in four parts."""
    progress, endings = Progress(), []
    for error in errors:
        progress = progress.after(Figures(error, error, 0.0, 0.0, 1.0, 1.0), kappa=0.0, wanted=1e-9)
        endings.append(bool(progress.ending))
    assert endings == [False] * 4 + [stops]
