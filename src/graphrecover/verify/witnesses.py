"""Lower bounds, from signals that are checked in the user's own units, as the user gets them."""

import math

import numpy as np

from graphrecover.arrays import ROUNDING, Floats
from graphrecover.model.budgets import Budgets
from graphrecover.model.quantity import Quantity
from graphrecover.model.signal import Signal
from graphrecover.verify import products
from graphrecover.verify.rounding import SHORT_FORMULA, Enclosure, norm_above


def is_consistent(signal: Signal, budgets: Budgets, values: Floats) -> bool:
    """Whether `values` meets both budgets beyond doubt."""
    problem = signal.problem
    errors = (values[problem.positions] - signal.measured) * np.sqrt(problem.weights)
    if not norm_above(errors) * (1 + SHORT_FORMULA) <= budgets.eta:
        return False
    if budgets.epsilon == 0:
        levels = np.empty(problem.n_components)
        levels[problem.component] = values
        return bool(np.all(values == problem.spread(levels)))
    power = math.ldexp(0.5, math.frexp(budgets.epsilon)[1])  # of two, so that scaling is exact
    energy, mantissa = problem.penalty.energy(values / power), budgets.epsilon / power
    return products.widened(problem, energy, energy).high <= mantissa**2 * (1 - SHORT_FORMULA)


def half_distance(quantity: Quantity, first: Floats, second: Floats) -> float:
    """A lower bound on ‖Q(first − second)‖/2. Any estimate is that far from one of the two."""
    step = first - second
    image = products.image(quantity, Enclosure(step, ROUNDING * np.abs(step)))
    rounding = 2 * ROUNDING * quantity.rows + 2 * SHORT_FORMULA  # undoes `norm_above`, and as much
    return max(norm_above(image.value) * (1 - rounding) - norm_above(image.radius), 0.0) / 2
