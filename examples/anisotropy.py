"""Learn from 200 samples that a deposit runs in bands, and map it along them."""

import matplotlib.pyplot as plt
import numpy as np

import graphrecover as gr

rng = np.random.default_rng(0)
along, across = np.array([[np.sqrt(3), 1], [-1, np.sqrt(3)]]) / 2  # the bands run at 30°
waves = rng.normal(0, 3, (40, 1)) * along + rng.normal(0, 12, (40, 1)) * across
phases = rng.uniform(0, 2 * np.pi, 40)


def grade(points):
    return np.cos(points @ waves.T + phases).sum(axis=-1) / np.sqrt(20)


sites = rng.random((200, 2))
samples = grade(sites) + rng.normal(0, 0.1, 200)

learnt = gr.interpolate(sites, samples)
plain = gr.interpolate(sites, samples, anisotropy=None)

ratio, degrees = learnt.anisotropy
print(f"Correlations reach {ratio:.1f} times as far at {degrees:.0f}°; in truth, 4 times at 30°")

grid = np.dstack(np.meshgrid(*2 * [np.linspace(0, 1, 80)]))
maps = {"Truth": grade(grid), "Learnt anisotropy": learnt(grid), "None": plain(grid)}
errors = {name: np.sqrt(np.mean((one - maps["Truth"]) ** 2)) for name, one in maps.items()}
print(f"RMS error: {errors['Learnt anisotropy']:.2f}, against {errors['None']:.2f} with none")

figure, panels = plt.subplots(1, 3, figsize=(10, 3.6), layout="constrained")
for axes, (title, one) in zip(panels, maps.items(), strict=True):
    axes.imshow(one, origin="lower", extent=(0, 1, 0, 1), vmin=-2.5, vmax=2.5)
    axes.set(title=title, xticks=[], yticks=[])
panels[0].plot(*sites.T, "k.", markersize=2)
figure.savefig("anisotropy.png")
