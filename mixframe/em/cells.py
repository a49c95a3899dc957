"""The cell likelihood: the density averaged over x ± h/2, which is all that a rounded value says.

A cusp or spike on a recorded value inflates the ordinary likelihood, and not this one.
"""

from functools import lru_cache, partial

import numpy as np

from mixframe.basics.aliases import Array, Labels
from mixframe.data.rows.block import Block, pick_rows
from mixframe.data.rows.threads import one_native_thread
from mixframe.data.survey.overview import DataSummary, likelihood_unit
from mixframe.em.e_pass import Problem, posterior, row_sums
from mixframe.em.failures import StartError, blamed_on_start
from mixframe.mixture.batch import Batch
from mixframe.mixture.finite import Mixture
from mixframe.numerics.softmax import normalize
from mixframe.protocol.support import REAL, Support, carries_mass, supports_of

_OFFSETS = 32
_CHANCE, _CHANCE_PER_PARAMETER = 2.0, 0.1
_VALUES_AT_ONCE = 100_000
_NEGLIGIBLE = 0.1
"""In log-likelihood, for up to a thousand rows."""


def overcount(mixture: Mixture, problem: Problem) -> float:
    """Return the log-likelihood less the cell log-likelihood, or 0 where the steps are negligible.

    Values that have a probability under every component are left as they are. `cell_widths` converts those.
    """
    steps, groups = problem.data.floor.resolution, _by_supports(mixture)
    if all(support.discrete for supports in groups for support in supports):
        return 0.0
    visit = partial(_overcount, Batch.of([mixture]), problem.owners, groups, steps)
    probe = np.sign(_offsets(len(steps))[[0, _OFFSETS // 2]]) / 4
    try:
        with one_native_thread():
            if problem.rows.reduce(partial(visit, probe))[1] < _NEGLIGIBLE * likelihood_unit(problem.data):
                return 0.0
            excess = problem.rows.reduce(partial(visit, _offsets(len(steps))))[0]
    except StartError:
        return 0.0  # The family is defined at the recorded values only.
    # So is one that has no density between them: a count family that did not declare its support.
    return float(excess) if np.isfinite(excess) else 0.0


def cell_widths(mixture: Mixture, problem: Problem) -> float:
    """Return what turns the probabilities in a log-likelihood into densities, by spreading each over its cell."""
    steps = problem.data.floor.resolution
    return problem.rows.reduce(partial(_log_widths, list(_by_supports(mixture)), np.log(np.where(steps > 0, steps, 1))))


def _log_widths(groups: list[tuple[Support, ...]], log_steps: Array, block: Block) -> float:
    return block.total(np.logical_and.reduce([_masses(supports, block) for supports in groups]) @ log_steps)


def _masses(supports: tuple[Support, ...], block: Block) -> np.ndarray:
    """Mark the values that have a probability, and not a density."""
    return np.transpose([carries_mass(support, x) for support, x in zip(supports, block.X.T, strict=True)])


def _by_supports(mixture: Mixture) -> dict[tuple[Support, ...], list[int]]:
    """Group the components by their supports. Noise goes with the first cluster."""
    supports = [supports_of(component, mixture.n_features) for component in mixture.components]
    usual = supports[int(np.argmax(mixture.component_labels >= 0))]
    groups: dict[tuple[Support, ...], list[int]] = {}
    for g, component in enumerate(mixture.components):
        groups.setdefault(usual if component.is_noise else supports[g], []).append(g)
    return groups


@lru_cache(maxsize=4)
def _offsets(p: int) -> Array:
    """Return points of the unit cell about zero: one in each of 32 strata of every column, in mirrored pairs."""
    rng, half = np.random.default_rng(0), _OFFSETS // 2
    sizes = rng.permuted(np.tile((np.arange(half) + 0.5)[:, None] / _OFFSETS, p), axis=0)
    points = sizes * rng.choice([-1, 1], (half, p))
    return np.concatenate([points, -points])


def _overcount(
    batch: Batch,
    owners: Labels | None,
    groups: dict[tuple[Support, ...], list[int]],
    steps: Array,
    offsets: Array,
    block: Block,
) -> Array:
    """Sum each row's overcount, and its size. `offsets` are in units of the steps."""
    in_cells, count = np.full(len(block.X), -np.inf), max(_VALUES_AT_ONCE // block.X.size, 1)
    masses = {supports: _masses(supports, block) for supports in groups}
    always = np.logical_and.reduce(list(masses.values()))
    for supports, members in groups.items():
        # A value that has a probability stays in place. That is spread over its cell, to compare with a density.
        has_mass = masses[supports]
        log_widths = (has_mass & ~always) @ np.log(np.where(steps > 0, steps, 1))
        for first in range(0, len(offsets), count):
            shifts = offsets[first : first + count] * steps
            joint = _joint_when_shifted(batch, owners, block, supports, has_mass, shifts)[members]
            in_cells = np.logaddexp(in_cells, normalize(joint.reshape(-1, len(block.X))) - log_widths)
    excess = posterior(batch, owners, block)[0][0] - in_cells + np.log(len(offsets))
    return np.array([row_sums(block, excess), row_sums(block, np.abs(excess))])


def _joint_when_shifted(
    batch: Batch, owners: Labels | None, block: Block, supports: tuple[Support, ...], stays: np.ndarray, shifts: Array
) -> Array:
    """Return log(π_g f_g) of the rows, once for each shift. A row that is moved out of the supports has no density."""
    columns = np.multiply(shifts.T[:, :, None], ~stays.T[:, None], order="C")
    columns += block.X.T[:, None]
    columns = columns.reshape(len(supports), -1)
    outside = np.zeros(columns.shape[1], dtype=bool)
    for support, x in zip(supports, columns, strict=True):
        if support != REAL and not support.discrete:
            outside |= ~support.contains(x) & ~np.isnan(x)
            x[:] = support.fold(x)
    rows = np.tile(np.arange(len(block.X)), len(shifts))
    points = Block(columns.T, *pick_rows(rows, block.index, block.weights, block.classes, block.given))
    with blamed_on_start:
        joint = batch.evaluate(points, owners)[0][0]
    joint[np.isnan(joint) | outside] = -np.inf
    return joint


def spike_discount(excess: float, mixture: Mixture, data: DataSummary) -> float:
    """Return how much of a log-likelihood is owed to spikes, given its `overcount`. An honest fit owes nothing."""
    return max(excess - by_chance(mixture, data), 0.0)


def by_chance(mixture: Mixture, data: DataSummary) -> float:
    """Return how much log-likelihood a smooth fit can gain from the accidents of rounding, or of its start."""
    return (_CHANCE + _CHANCE_PER_PARAMETER * mixture.n_parameters) * likelihood_unit(data)
