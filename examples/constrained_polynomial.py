"""A non-convex problem that the lowest order cannot certify, and the next order can."""

from sdpara_core import pop

x = pop.variables(2)
objective = -((x[0] - 1) ** 2) - (x[0] - x[1]) ** 2 - (x[1] - 3) ** 2
constraints = [(x[0] - 1) ** 2 <= 1, (x[0] - x[1]) ** 2 <= 1, (x[1] - 3) ** 2 <= 1]
for order in (1, 2):
    s = pop.minimize(objective, constraints, order)
    print(f"order {order}: {s.bound:.5f} <= minimum <= {s.value:.5f} at {s.x.round(5)}; {s.message}")
    assert s.certified == (order == 2)
