"""Find the topics of 2,000 simulated papers from their citations and their words together."""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp

import graphrecover as gr

rng = np.random.default_rng(0)
topic = np.arange(2000) % 4

# Each paper cites three others. About two in three citations stay within its topic.
citing = np.repeat(np.arange(2000), 3)
cited = rng.integers(0, 2000, 6000)
cited = np.where(rng.random(6000) < 0.55, cited - cited % 4 + topic[citing], cited)
graph = gr.Graph.from_edges(citing, cited, nodes=range(2000))

# Each topic favours a quarter of the 400 words.
words = sp.csr_array(rng.random((2000, 400)) < 0.02 + 0.04 * (np.arange(400) % 4 == topic[:, None]))
labels = dict(enumerate(topic[:100]))

results = {
    "Citations alone": gr.classify(graph, labels),
    "With the words": gr.classify(graph, labels, covariates=words),
}

figure, panels = plt.subplots(1, 2, figsize=(9, 3), sharey=True, layout="constrained")
accuracy = {}
for axes, (title, result) in zip(panels, results.items(), strict=True):
    right, sureness = (result.values == topic)[100:], result.probabilities.max(axis=1)[100:]
    accuracy[title] = right.mean()
    print(f"{title}: expected {result.accuracy:.0%} correct, actually {right.mean():.0%}")
    axes.hist([sureness[right], sureness[~right]], bins=15, range=(0.25, 1), stacked=True)
    axes.set(title=title, xlabel="Probability of the chosen topic")
panels[0].set_ylabel("Papers")
panels[0].legend(["right", "wrong"])
figure.savefig("features.png")
