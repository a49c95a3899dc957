"""Every constant of the search, with its reason.

They were chosen on real tables of up to 500 rows and 10 columns, and on simulated tables with many components.
Differences in log-likelihood are in the data's `_likelihood_unit`, which is 1 for up to a thousand rows.
"""

import attrs


@attrs.frozen
class Settings:
    # Starts

    noise_weight: float = 0.1
    """The first weight of a noise component: enough to attract stray rows, and too little to take a cluster."""
    most_discards: int = 20
    """How often a start is made again without outliers that got a group to themselves, since each frees one group."""
    wide: int = 16
    """With more columns, a family that needs no p × p matrix gets starts that need none, which would cost the most."""

    # The race

    gain_window: int = 3
    """A run is judged by its gain over this many iterations, because one backtracked step can be short by chance."""
    settled_gain: float = 0.1
    """A run that gained less in the window has settled: what is left seldom changes its rank."""
    hope: float = 8
    """A run may hope for this many times its recent gain, since EM's gains shrink about geometrically."""
    places: int = 3
    """A run is dropped when it cannot hope for so high a place, because moves seldom start from lower ones."""
    pauses: tuple[int, ...] = (5, 20, 80)
    """Starts in separate jobs pause at these iterations to compare results. The last ends the race, slow runs too."""
    first_leap: int = 12
    """Leaps begin early in a race, which needs a run's height and not a precise test of convergence."""

    # The cost of a pass

    small_table: int = 1000
    """Up to this many rows, the calls of a pass cost more than its arithmetic."""
    subsample_rows: int = 4000
    """About how many rows stand in for large data."""
    costly: int = 100
    """From this cost, which is that of ten plain components on ten columns, only the best solution is pursued."""
    search_passes: int = 400
    """For the progress bar: a search makes about this many passes, counting those that share a stack as fewer."""
    finish_passes: int = 60
    """For the progress bar: taking the winner to its end on all rows makes about this many."""

    # Rounds of moves

    pool_size: int = 6
    """This many distinct solutions are kept, so that a move can borrow a component from a lower maximum."""
    best_parent_chance: float = 0.45
    """The chance that a move starts from the best solution, and else from the next; the others keep some variety."""
    best_parent_chance_if_costly: float = 0.9
    """The same where passes are dear, and variety cannot be afforded."""
    round_budget: int = 800
    """A round has this many moves divided by the cost of a pass, so that rounds take about equally long."""
    moves_per_round: tuple[int, int] = (4, 32)
    """The fewest, so that one miss does not end a search, and the most, beyond which a stack saves no more time."""
    probe: int = 4
    """If no start has found a second maximum, the first round has so many moves a component, and may be the last."""
    real_gain: float = 0.25
    """A round that raises the best score by less has only converged further, and is idle."""
    patience: int = 4
    """The search ends after so many idle rounds in a row, or one if the starts agree: few moves hit a small cluster."""
    patience_if_costly: int = 2
    """The same where passes are dear, and a further idle round would be much of the whole call."""
    most_rounds: int = 10
    """A bound on the time of a search that keeps gaining a little."""
    agreeing_starts: int = 3
    """The fewest starts that must reach the best maximum for it to count as easy: two may share a partition."""

    # The moves

    move_chances: tuple[float, ...] = (0.27, 0.28, 0.33, 0.12)
    """Split, neighbours, restart, borrow. The first three find most maxima; borrowing helps rotated families."""
    many_components: int = 7
    """From this many, a move that is picked blindly seldom touches the component at fault, so most are aimed."""
    aimed_move_chances: tuple[float, ...] = (0.76, 0.08, 0.08, 0.08)
    """Among many components the usual fault is two on one cluster and one on two, which a split mends."""
    aimed_chance: float = 0.5
    """Where passes are cheap, blind moves keep half of the chances, since the aim can be wrong."""
    worst_component_chance: float = 0.55
    """The chance that an aimed move takes the worst component, and else the next, so that it does not repeat itself."""
    worst_split_chance: float = 0.85
    """An aimed split mostly halves a component that fits badly; the others cut as blind splits do."""
    merge_chance: float = 0.7
    """A split mostly shares out the dropped component's rows too, which would otherwise distort a neighbour."""
    split_shares: tuple[float, float] = (0.15, 0.85)
    """A cut falls anywhere between these shares of the rows, since clusters differ in size."""
    few_columns_chance: float = 0.45
    """So often, neighbours are found in one or two columns, which finds a cluster that is tight in those alone."""
    clump_rows: int = 6
    """The first move goes to the tightest group of so many rows: few enough for a subsample to hold them."""
    most_clump_columns: int = 12
    """With more columns, finding every row's neighbours is dear, and distances say little."""
    restart_memory: float = 0.02
    """A restarted component keeps this share of its old rows, so that a few tied rows cannot collapse it."""
    overlap_chance: float = 0.7
    """A borrowed component mostly replaces the one that it overlaps most, which leaves the others their rows."""

    # The prior, and the repair of stray rows

    most_repairs: int = 3
    """So many degenerate fits get a first stage under the prior, since a spike hides which of them is best."""
    early_stage_iterations: int = 10
    """The first two stages only place the next one's imaginary rows, and need not converge."""
    clear_lead: float = 10.0
    """A fit with a component of very few rows must lead a sound one by this much, which chance seldom gives."""
    stray_share: float = 0.1
    """A fit is repaired only if its degenerate components hold at most this share of the rows: more are no strays."""

    # Many fits at once

    near_lead: float = 30.0
    """A fit gets moves if it may come this near to the criterion of its family's best: about what moves gain."""
    scatter_reach: float = 4.0
    """It may also gain this many times the scatter of its starts: twice in log-likelihood, doubled in a criterion."""
    lone_start_scatter: float = 0.05
    """A single start shows no scatter, so this share of its criterion is assumed."""
    crowd: int = 30
    """Among more fits, some neighbour shows what a fit can reach, so those far behind stop at a pause of the race."""
    near_lead_in_a_crowd: float = 8.0
    """The margin in such a crowd, where the wider one would let most fits go on."""
    loose_gain: tuple[float, float] = (0.01, 1e-3)
    """A fit that is too far behind for moves stops at this gain plus this share of its gap: its rank is known."""

    # Large data

    screening_iterations: int = 100
    """Without a search, starts get at most this many iterations on the subsample, which is enough to rank them."""
    screening_gain: float = 1e-4
    """Per row. A subsample cannot tell apart fits that differ by less."""
    finalists: int = 3
    """So many screened runs may go on to all rows, in case the best one collapses there."""
    beyond_chance: float = 0.15
    """Per row. A subsample does not misjudge a gap by so much, so a finalist this far behind is not scored again."""
    dear_gaps: float = 5
    """A search fills the gaps in if integrating them out would make a pass this many times as dear."""
    batch_values: int = 400_000
    """Runs are stacked until a pass holds this many values; beyond that, the cache costs more than calls save."""
    largest_batch: int = 32
    """A bound on the runs in a stack, which leaves jobs for a second core."""

    # Judging the result

    honest_overcount: tuple[float, float] = (2.0, 0.1)
    """A smooth fit's likelihood exceeds its cell likelihood by this much, plus so much for each parameter."""
    most_scatter: tuple[float, float] = (3.0, 0.1)
    """A maximum lower than this, plus so much for each parameter, is another kind of solution and no near miss."""
    easy_share: float = 0.2
    """If this share of all tries reach the best maximum, another search would reach it too."""


SETTINGS = Settings()
