"""What a family is.

- `base.py`: `Component`, which every family implements. Read it first.
- `statistics.py`: a base for the sums that its E-step returns.
- `facts.py`: what the search and the reports ask of it.
- `recipe.py`: how it is started, given its options.
- `support.py`: how it declares counts, angles and bounded columns.
- `stack.py`: the optional `Stack`, which serves many like components in one call; `leading_axes.py` indexes stacks.
- `gap_method.py`: the optional hook for an exact treatment of missing values.
"""
