"""The primal-dual interior-point method. It is written once, for a team of any size."""
