"""Prove an interval for the head at every junction of a water network, from a few gauges."""

import numpy as np
from scipy.sparse.linalg import spsolve

import graphrecover as gr

rng = np.random.default_rng(0)
graph = gr.Graph.from_points(rng.random((600, 2)), k=5)  # pipes of equal conductance
rated = rng.uniform(0, 0.1, 600)  # the most that each junction can draw
drawn = rated * rng.random(600)

truth = np.full(600, 50.0)  # the head, which three reservoirs hold at 50 m
truth[3:] -= spsolve(graph.laplacian[3:, 3:], drawn[3:])
gauges = {node: truth[node] + rng.uniform(-0.02, 0.02) for node in range(40)}

result = gr.bounds(graph, gauges, sources=(-rated, 0), noise_max=0.02)

inside = (result.low <= truth) & (truth <= result.high)
half = (result.high - result.low) / 2
print(f"The heads span {np.ptp(truth):.1f} m, and {inside.sum()} of 600 are in their intervals")
print(f"Median interval: ±{np.median(half):.2f} m; widest: ±{half.max():.2f} m")
result.plot().savefig("intervals.png")
