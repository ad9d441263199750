"""Steers y' = y² - u from y = 1 towards 0 at least cost, with Euler steps. The answer is certified globally optimal."""

from sdpara_core import pop

steps = 100
y, u = pop.variables(steps + 1), pop.variables(steps)
dynamics = y[1:] == y[:-1] + (y[:-1] ** 2 - u) / steps
s = pop.minimize((sum(y[1:] ** 2) + sum(u**2)) / steps, [y[0] == 1, dynamics], order=2)
print(
    f"cost {s.value:.6f}, bound {s.bound:.6f}, first control {s.evaluate(u[0]):.4f}, last state {s.evaluate(y[-1]):.4f}"
)
assert s.certified
