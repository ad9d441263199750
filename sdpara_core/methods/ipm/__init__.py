"""The primal-dual interior-point method, written once for a team of any size. `loop` is the place to start."""
