"""The first stage of a fit: make its starts."""

from collections.abc import Hashable, Sequence
from functools import partial

import numpy as np

from mixframe.em.failures import StartError, blamed_on_start
from mixframe.em.run import Run
from mixframe.em.search.attempt import Attempt
from mixframe.em.search.initializers import ShortEM
from mixframe.em.search.plan import Plan
from mixframe.em.search.sample import Sample
from mixframe.em.search.starts import Proposed, Start, continuation, continues, first_mixture, starts_of
from mixframe.em.search.workers import Workers
from mixframe.mixture.finite import tied


def begin(plans: Sequence[Plan], workers: Workers, seed: int) -> list[list[Attempt]]:
    """Make every start of every plan. Plans that would make the same partition share it."""
    attempts: list[list[Attempt]] = [[] for _ in plans]
    shared: dict[tuple[int, int, Hashable], tuple[Start, list[int]]] = {}
    for k, plan in enumerate(plans):
        if continues(plan):
            attempts[k].append(Attempt(Run(tied(continuation(plan, workers.data))), initializer="mixture"))
            continue
        for index, start in enumerate(starts_of(plan)):
            shared.setdefault((index, len(plan.families), _identity(start)), (start, []))[1].append(k)

    sent = [plan.for_jobs() for plan in plans]
    tasks = [(key[0], *shared[key]) for key in sorted(shared, key=lambda key: key[0])]
    jobs = [partial(_begin_each, index, start, [sent[k] for k in users], seed) for index, start, users in tasks]
    for (_, _, users), begun in zip(tasks, workers.run(jobs), strict=True):
        for k, attempt in zip(users, begun, strict=True):
            attempts[k].append(attempt)
    return attempts


def _identity(start: Start) -> Hashable:
    """Users' initialisers need not be hashable, so they are told apart by identity."""
    if not isinstance(start, Proposed):
        return id(start)
    own = start.initializer
    # Plans make their own short runs, which are the same if they run the same family from the same start.
    name = (repr(own.family), id(own.start), own.n_iter) if type(own) is ShortEM else id(own)
    return name, start.magnify, start.discard


def _begin_each(index: int, start: Start, plans: list[Plan], seed: int, sample: Sample) -> list[Attempt]:
    """Split the rows once, and start each plan on those groups."""
    rng, size = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index,))), len(plans[0].families)
    try:
        with blamed_on_start:
            groups = start(sample, size, rng)
    except StartError as error:
        return [Attempt(Run(None, failure=str(error)), index, str(start)) for _ in plans]
    order, runs = rng.permutation(size), []
    for plan in plans:
        try:
            with blamed_on_start:
                runs.append(Run(first_mixture(plan, index, groups, order, sample), needs_tie=True))
        except StartError as error:
            runs.append(Run(None, failure=str(error)))
    return [Attempt(run, index, str(start)) for run in runs]
