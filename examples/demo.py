"""Cluster the Palmer penguins with no argument, print what was found, and draw it. Needs pandas."""

import mixframe as mf

penguins = mf.datasets.load_penguins().to_frame()  # 344 birds, six measurements, some missing
model = mf.AutoMixture(random_state=0).fit(penguins)
print(mf.describe(model, penguins))
mf.plotting.contours(model, penguins, ("flipper_length", "delta_13C")).figure.savefig("penguins.png")

print("\nWrote penguins.png")
