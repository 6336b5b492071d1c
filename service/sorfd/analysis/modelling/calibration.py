"""Turning the least-squares scores of classes into log probabilities, with three numbers."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax

from sorfd.engine.arrays import Array

#: The gain stays positive, so that a higher score never means a lower probability.
_BOUNDS = [(1e-3, 100), (-100, 100), (-10, 10)]


def calibrate(scores: Array, classes: Array, shares: Array) -> tuple[float, Array]:
    """Return the gain and the offsets that make `softmax(gain * scores + offsets)` most likely.

    A class's offset is a mix of its share and the logarithm of that share. So a class needs no
    held-out rows of its own. Two classes get any offset, which makes this Platt's method.

    Args:
        scores: of held-out rows, with a column for each class, fitted to 1 and 0.
        classes: the position of each row's true class.
        shares: each class's share of all the rows.
    """
    pattern = shares if len(shares) > 2 else np.array([0.0, 1.0])
    terms = np.stack(np.broadcast_arrays(scores - shares, pattern, np.log(shares)))
    # As in Platt's method, one row's worth of doubt keeps a perfect split from an infinite gain.
    doubt = 1 / (len(classes) + 1)
    wanted = (1 - doubt) * (classes[:, None] == np.arange(len(shares))) + doubt * shares
    untouched = np.array([4.0, 0.0, 1.0])

    def loss(factors: Array) -> tuple[float, Array]:
        logs = log_softmax(np.tensordot(factors, terms, 1), axis=1)
        gradient = np.tensordot(terms, np.exp(logs) - wanted, 2)
        # A weak prior settles what the rows cannot, such as the factor on equal shares.
        gap = factors - untouched
        return -np.vdot(wanted, logs) + 0.005 * gap @ gap, gradient + 0.01 * gap

    tight = {"ftol": 1e-14, "gtol": 1e-8}
    gain, of_pattern, of_log = minimize(loss, untouched, jac=True, bounds=_BOUNDS, options=tight).x
    return float(gain), of_pattern * pattern - gain * shares + of_log * np.log(shares)
