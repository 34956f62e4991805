"""The paper's Examples 1 to 5. The features that matter come first, unless they are shuffled."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from cpcscreen.engine.simulation.options import SimulationOptions
from cpcscreen.storage.arrays import Floats, Ints

_VALUES_A_STRIP = 2**19


@dataclass
class Simulation:
    """`strips` yields the features in order, as features x samples, and can be walked once."""

    response: Floats
    strips: Iterator[Floats]
    active: Ints
    covariates: dict[str, Floats] = field(default_factory=dict)


@dataclass
class _Draw:
    """The first features and the response, and how to draw a number of further features."""

    leading: Floats
    signal: Floats
    further: Callable[[int], Floats]
    active: tuple[int, ...]
    covariates: dict[str, Floats] = field(default_factory=dict)


def simulate(options: SimulationOptions) -> Simulation:
    rng = np.random.default_rng([options.seed, options.example])
    draw = (_example_1, _example_2, _example_3, _example_4, _example_5)[options.example - 1](options, rng)
    if options.model == "a1":
        error = np.zeros(options.n)
    elif options.error == "normal":
        error = rng.normal(size=options.n)
    else:
        error = rng.standard_cauchy(options.n) / (1 if options.example == 3 else 3)
    leading = len(draw.leading)
    # Moving the leading features to random places among the rest needs no second copy of the matrix.
    places = rng.choice(options.p, leading, replace=False) if options.shuffle else np.arange(leading)
    return Simulation(draw.signal + error, _strips(draw, places, options), places[list(draw.active)], draw.covariates)


def _strips(draw: _Draw, places: Ints, options: SimulationOptions) -> Iterator[Floats]:
    width = max(_VALUES_A_STRIP // options.n, 1)
    for start in range(0, options.p, width):
        strip = np.empty((min(width, options.p - start), options.n))
        here = (start <= places) & (places < start + len(strip))
        is_further = np.ones(len(strip), bool)
        is_further[places[here] - start] = False
        strip[places[here] - start] = draw.leading[here]
        strip[is_further] = draw.further(int(is_further.sum()))
        yield strip


class _Chain:
    """Normal features with correlation rho ** |j - k|, drawn one after another."""

    def __init__(self, n: int, rho: float, rng: np.random.Generator) -> None:
        self._rho, self._rng, self._last = rho, rng, rng.normal(size=n)

    def draw(self, count: int) -> Floats:
        rows: Floats = np.sqrt(1 - self._rho**2) * self._rng.normal(size=(count, len(self._last)))
        for row in rows:
            row += self._rho * self._last
            self._last = row.copy()
        return rows


def _contaminated(latent: Floats, weight: float, scale: float, rng: np.random.Generator) -> Floats:
    """The paper's "mixtures" are sums."""
    return weight * latent + (1 - weight) * scale * rng.standard_cauchy(latent.shape)


def _example_1(options: SimulationOptions, rng: np.random.Generator) -> _Draw:
    latent = _Chain(options.n, options.rho, rng).draw(2)
    terms = np.array([[2], [2 + options.c0]]) * latent

    def further(count: int) -> Floats:
        return rng.normal(size=(count, options.n))

    if options.model == "a1":
        return _Draw(latent, np.exp(terms).sum(axis=0), further, (0, 1))
    return _Draw(_contaminated(latent, 0.9, 1 / 5, rng), terms.sum(axis=0), further, (0, 1))


def _example_2(options: SimulationOptions, rng: np.random.Generator) -> _Draw:
    covariates = _Chain(options.n, options.rho, rng).draw(4)
    shared = np.array([3, 4, 3, 4]) @ covariates

    def further(count: int) -> Floats:
        return np.asarray(shared + rng.standard_t(3, (count, options.n)) / 3)

    x = further(2)
    named = {f"Z{k + 1}": row for k, row in enumerate(covariates)}
    return _Draw(x, 2 * x[0] + (2 + options.c0) * x[1] + shared, further, (0, 1), named)


def _example_3(options: SimulationOptions, rng: np.random.Generator) -> _Draw:
    n, chain = options.n, _Chain(options.n, options.rho, rng)
    x = chain.draw(10)
    active: tuple[int, ...]
    if options.model == "b1":
        signal, active = np.array([3, 3, 2, 2, 2]) @ x[:5], (0, 1, 2, 3, 4)
    elif options.model == "b2":
        signal, active = 5 * (np.minimum(x[0], 0) + np.maximum(x[1], 0) + np.sin(x[9])), (0, 1, 9)
    else:
        beta = (
            np.array([1, 0.5, 1])
            * np.where(rng.random(3) < 0.4, -1, 1)
            * (4 * np.log(n) / np.sqrt(n) + rng.normal(0, 0.5, 3))
        )
        exponent = (
            3 * beta[0] * np.sin(x[0])
            + 2 * beta[1] * np.exp(x[1])
            + 1.5 * beta[2] * (x[2] > 0)
            + 2 * np.log(np.abs(x[3]))
        )
        signal, active = np.exp(np.minimum(exponent, 300)), (0, 1, 2, 3)
    return _Draw(
        _contaminated(x, 0.8, 1, rng),
        signal,
        lambda count: _contaminated(chain.draw(count), 0.8, 1, rng),
        active,
    )


def _example_4(options: SimulationOptions, rng: np.random.Generator) -> _Draw:
    """The fourth feature is the factor that the others share, so it has no correlation with the response."""
    n, rho, factor = options.n, options.rho, rng.normal(size=options.n)

    def correlated(count: int) -> Floats:
        return np.asarray(np.sqrt(rho) * factor + np.sqrt(1 - rho) * rng.normal(size=(count, n)))

    def independent(count: int) -> Floats:
        return _contaminated(rng.normal(size=(count, n)), 0.9, 1 / 5, rng)

    x = np.vstack([correlated(3), factor])
    signal = 4 * (x[:3].sum(axis=0) - 3 * np.sqrt(rho) * factor)
    if options.model == "d1":
        return _Draw(x, signal, correlated, (0, 1, 2, 3))
    return _Draw(_contaminated(x, 0.9, 1 / 5, rng), signal, independent, (0, 1, 2, 3))


def _example_5(options: SimulationOptions, rng: np.random.Generator) -> _Draw:
    covariates = _Chain(options.n, options.rho, rng).draw(4)
    shared = np.array([2, 4 / 3, 2, 4 / 3]) @ covariates

    def further(count: int) -> Floats:
        return np.asarray(shared + rng.standard_cauchy((count, options.n)) / 3)

    x = further(4)
    named = {f"W{k + 1}": row for k, row in enumerate(covariates)}
    return _Draw(x, np.array([2, 2, -4, 3]) @ x, further, (0, 1, 2, 3), named)
