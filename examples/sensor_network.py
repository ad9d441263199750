"""Locates sensors from noisy distances, and draws true and estimated positions in sensor_network.png."""

import numpy as np
from matplotlib.figure import Figure

from sdpara_core import snl

anchors, sensor_pairs, anchor_pairs, truth = snl.random_network(400, 40, radio_range=0.15, noise=0.1)
found = snl.locate(anchors, sensor_pairs, anchor_pairs).positions
error = np.sqrt(np.mean(np.sum((found - truth) ** 2, axis=1)))
print(f"root-mean-square error: {error:.1e}")
assert error < 0.02

figure = Figure(figsize=(6, 6.4), layout="constrained")
axes = figure.subplots()
axes.plot(*np.stack([truth, found]).transpose(2, 0, 1), color="grey", linewidth=0.7)
axes.scatter(*truth.T, s=22, facecolors="none", edgecolors="tab:green", label="true")
axes.scatter(*found.T, s=6, color="tab:red", label="estimated")
axes.scatter(*anchors.T, s=30, marker="D", color="tab:blue", label="anchor")
axes.set(aspect="equal", title=f"10% noise, root-mean-square error {error:.1e}")
figure.legend(loc="outside lower center", ncols=3)
figure.savefig("sensor_network.png")
