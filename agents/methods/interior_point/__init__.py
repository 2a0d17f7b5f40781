"""A primal-dual interior-point method whose linear system is split by owner, over exact sums."""
