"""Dense answers for small graphs, which share no code with the package."""

import numpy as np
from scipy.linalg import eigh
from scipy.optimize import minimize_scalar


def inverse(weights, excess):
    """(D − W + diag(excess))⁻¹ to full accuracy in every entry, by elimination without
    subtraction (Grassmann, Taksar and Heyman, 1985)."""
    w, s, b = np.array(weights, float), np.array(excess, float), np.eye(len(excess))
    n = len(s)
    pivots = np.empty(n)
    for k in range(n):
        pivots[k] = w[k, k + 1 :].sum() + s[k]
        share = w[k + 1 :, k] / pivots[k]
        w[k + 1 :, k + 1 :] += np.outer(share, w[k, k + 1 :])
        s[k + 1 :] += share * s[k]
        b[k + 1 :] += np.outer(share, b[k])
    for k in reversed(range(n)):
        b[k] = (b[k] + w[k, k + 1 :] @ b[k + 1 :]) / pivots[k]
    return b


def least(function, centre, decades=7.0):
    """The minimum of a unimodal function of γ, and where it is."""
    logs = np.log(centre) + np.log(10) * np.linspace(-decades, decades, 15)
    best = int(np.argmin([function(np.exp(t)) for t in logs]))
    span = logs[max(best - 1, 0)], logs[min(best + 1, len(logs) - 1)]
    found = minimize_scalar(lambda t: function(np.exp(t)), bounds=span, options={"xatol": 1e-7})
    return found.fun, np.exp(found.x)


class Oracle:
    """A graph in which every component has a label; `labeled` may repeat."""

    def __init__(self, weights, labeled, y=None, noise_scale=None):
        self.weights = weights.toarray() if hasattr(weights, "toarray") else np.array(weights)
        self.laplacian = np.diag(self.weights.sum(axis=1)) - self.weights
        self.size = len(self.weights)
        scale = np.ones(len(labeled)) if noise_scale is None else np.asarray(noise_scale)
        self.sample = np.eye(self.size)[list(labeled)] / scale[:, None]
        self.y = np.zeros(len(labeled)) if y is None else np.asarray(y) / scale
        self.precision = (self.sample**2).sum(axis=0)

    def inverse(self, gamma):
        return inverse(self.weights, gamma * self.precision)

    def fit(self, gamma):
        return self.inverse(gamma) @ (gamma * self.sample.T @ self.y)

    def roughness(self, f):
        return np.sqrt(np.sum(self.weights * np.subtract.outer(f, f) ** 2) / 2)

    def misfit(self, f):
        return np.linalg.norm(self.sample @ f - self.y)

    def ellipsoid(self, gamma, epsilon, eta):
        """A(γ)⁻¹, f(γ) and r(γ)."""
        covariance = self.inverse(gamma)
        f = covariance @ (gamma * self.sample.T @ self.y)
        left = epsilon**2 - self.roughness(f) ** 2 + gamma * (eta**2 - self.misfit(f) ** 2)
        return covariance, f, max(left, 0)

    def chebyshev(self, q, epsilon, eta):
        """The Beck–Eldar radius and its γ; with zero labels, the global ones."""

        def squared(gamma):
            covariance, _, left = self.ellipsoid(gamma, epsilon, eta)
            return left * np.linalg.eigvalsh(q @ covariance @ q.T)[-1]

        value, gamma = least(squared, (epsilon / eta) ** 2)
        return np.sqrt(max(value, 0)), gamma

    def distance(self, q, values, epsilon, eta):
        """The bound on ‖Q(f − values)‖ from the best of the ellipsoids."""

        def squared(gamma):
            covariance, f, left = self.ellipsoid(gamma, epsilon, eta)
            spectrum, vectors = np.linalg.eigh(q @ covariance @ q.T)
            miss, top = (vectors.T @ (q @ (f - values))) ** 2, spectrum[-1]

            def dual(gap):
                return (top + gap) * (left + np.sum(miss / (gap + (top - spectrum))))

            return least(dual, top, decades=9)[0]

        return np.sqrt(least(squared, (epsilon / eta) ** 2)[0])

    def interval(self, q, epsilon, eta):
        """The least and the greatest ⟨q, f⟩ over the consistent signals."""

        def end(sign):
            def bound(gamma):
                covariance, f, left = self.ellipsoid(gamma, epsilon, eta)
                return sign * q @ f + np.sqrt(left * (q @ covariance @ q))

            return sign * least(bound, (epsilon / eta) ** 2, decades=8)[0]

        return end(-1), end(1)

    def worst_case(self, q, matrix, epsilon, eta):
        """The worst error of the linear map y ↦ `matrix`·y, over all signals and noises.

        It is the largest ‖Su + Nv‖ over two unit balls, which the S-lemma gives exactly.
        """
        values, vectors = np.linalg.eigh(self.laplacian)
        rough = values > 1e-11 * values[-1]
        scaled = matrix / self.sample.sum(axis=1)
        bias = q @ (np.eye(self.size) - scaled @ self.sample)
        assert np.abs(bias @ vectors[:, ~rough]).max() < 1e-6 * np.abs(q).max()
        signal = epsilon * bias @ (vectors[:, rough] / np.sqrt(values[rough]))
        noise = eta * q @ scaled

        def squared(t):
            both = (1 + t) * signal @ signal.T + (1 + 1 / t) * noise @ noise.T
            return np.linalg.eigvalsh(both)[-1]

        return np.sqrt(least(squared, 1.0, decades=9)[0])

    def reml(self):
        """The γ that minimizes the restricted likelihood's objective, with its determinant."""
        count = len(self.y)
        components = int(np.sum(eigh(self.laplacian, eigvals_only=True) < 1e-10))

        def objective(gamma):
            spent = gamma * self.y @ (self.y - self.sample @ self.fit(gamma))
            logdet = np.linalg.slogdet(self.laplacian + gamma * np.diag(self.precision))[1]
            return (count - components) * np.log(spent) + logdet - count * np.log(gamma)

        return least(objective, 1.0, decades=4)[1]
