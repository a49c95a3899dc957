"""Which segments are there in a table of numbers, categories and gaps?"""

import mixframe as mf

penguins = mf.datasets.load_penguins().to_frame(everything=True)
model = mf.AutoMixture(random_state=0).fit(penguins.drop(columns=["species", "sex", "year"]))
print(mf.describe(model, penguins))
mf.plotting.projection(model, penguins).figure.savefig("segments.png")
