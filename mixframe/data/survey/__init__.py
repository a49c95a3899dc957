"""What a pass over the rows learns: centres, steps, floors and the subsample."""
