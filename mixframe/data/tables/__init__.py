"""Users' frames in and out: their types, names and levels, and the schema by which a model reads them."""
