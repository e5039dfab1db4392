"""Map the rate of a rare disease in 600 districts, where most counts are too small to read."""

import numpy as np

import graphrecover as gr

rng = np.random.default_rng(0)
places = rng.random((600, 2))
people = rng.lognormal(7, 0.8, 600).round()
rate = np.exp(np.sin(5 * places[:, 0]) * np.cos(4 * places[:, 1])) / 500
cases = rng.poisson(people * rate)

fit = gr.fill(gr.Graph.from_points(places, k=6), cases, family="poisson", exposure=people)

raw, smoothed = (np.sqrt(np.mean((one - rate) ** 2)) for one in (cases / people, fit.values))
low, high = fit.value_interval(0.9)
coverage = np.mean((low <= rate) & (rate <= high))
print(f"{np.mean(cases == 0):.0%} of the districts have no case.")
print(f"RMS error per 1,000 people: {1000 * raw:.2f} raw, and {1000 * smoothed:.2f} smoothed")
print(f"The 90% intervals hold {coverage:.0%} of the true rates.")
fit.plot().savefig("counts.png")
