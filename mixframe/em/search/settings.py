"""Every constant of the search, with its reason.

They were chosen on real tables of up to 500 rows and 10 columns, and on simulated tables with many components.
Differences in log-likelihood are in the data's `likelihood_unit`, which is 1 for up to a thousand rows.
"""

import attrs


@attrs.frozen
class Settings:
    # Starts

    noise_weight: float = 0.1
    """The first weight of a noise component: enough to attract stray rows, and too little to take a cluster."""
    wide: int = 16
    """With more columns than this, starts and moves avoid p × p matrices and neighbour searches where they can."""

    # The race

    gain_window: int = 3
    """A run is judged by its gain over this many iterations, because one backtracked step can be short by chance."""
    settled_gain: float = 0.1
    """A run that gained less than this in the window has settled: what is left seldom changes its rank."""
    hope: float = 8
    """A run may hope for this many times its recent gain, since EM's gains shrink about geometrically."""
    places: int = 3
    """The number of runs that count as the leaders: in the race, as finalists, and as evidence that starts agree."""
    pauses: tuple[int, ...] = (5, 20, 80)
    """Starts in separate jobs pause at these iterations to compare results. The last ends the race."""
    first_leap: int = 12
    """Leaps begin at this iteration in a race, which needs a run's height and not a precise test of convergence."""

    # Rounds of moves

    pool_size: int = 6
    """This many distinct solutions are kept, so that a move can borrow a component from a lower maximum."""
    round_budget: int = 800
    """A round has this many moves divided by the cost of a pass, so that rounds take about equally long."""
    moves_per_round: tuple[int, int] = (4, 32)
    """The fewest moves, so that one miss does not end a search, and the most, beyond which a stack saves no time."""
    costly: int = 100
    """From this cost of a pass, that of ten plain components on ten columns, only the best solution is pursued."""
    real_gain: float = 0.25
    """A round that raises the best score by less than this has only converged further, and is idle."""
    patience: int = 3
    """The search ends after this many idle rounds in a row: one fewer if it is costly, and one if the starts agree."""
    rare_share: float = 0.1
    """If a smaller share of all tries reach the best maximum, a further round often beats it, and is allowed."""
    most_rounds: int = 10
    """A bound on the time of a search that keeps gaining a little."""
    many_components: int = 7
    """With this many components, a blind move seldom touches the one at fault, so moves are aimed at it."""

    # Many fits at once

    near_lead: float = 15.0
    """A fit gets moves if it may come this near to the best fit of its family. Moves gain about this much."""
    crowd: int = 30
    """Among more fits than this, neighbours show what a fit can reach, so `near_lead` shrinks in proportion."""
    loose_gain: tuple[float, float] = (0.01, 1e-3)
    """A fit that is too far behind for moves stops at this gain plus this share of its distance from the lead."""

    # The prior, and the repair of stray rows

    early_stage_iterations: int = 10
    """The early stages under the prior only place the next one's imaginary rows, and need not converge."""
    clear_lead: float = 10.0
    """A fit with a component of very few rows must lead a sound one by this much, which chance seldom gives."""
    stray_share: float = 0.1
    """Degenerate components that hold more than this share of the rows are no strays, and are not repaired."""

    # Large data

    beyond_chance: float = 0.15
    """A subsample does not misjudge the gap between two fits by this much for each row."""
    dear_gaps: float = 5
    """A search fills the gaps in if integrating them out would make a pass this many times as dear."""
    batch_values: int = 400_000
    """Runs are stacked until a pass holds this many values; beyond that, the cache costs more than calls save."""

    # Judging the result

    easy_share: float = 0.2
    """If this share of all tries reach the best maximum, another search would reach it too."""


SETTINGS = Settings()
