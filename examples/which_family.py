"""Which family fits the Swiss banknotes?"""

import pandas as pd

import mixframe as mf

notes = mf.datasets.load_banknotes().to_frame(everything=True)
sizes = notes.drop(columns="status")
sizes = (sizes - sizes.mean()) / sizes.std()

result = mf.compare(sizes, ["gaussian", "sal", "mssal"], range(1, 5), random_state=0)
print(result)
for model in (result.best, result["mssal", 2]):
    print(pd.crosstab(notes["status"], model.labels_))
mf.plotting.families(result, sizes, ("Bottom", "Diagonal")).savefig("which-family.png")
