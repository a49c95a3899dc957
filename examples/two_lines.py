"""Do crabs grow along one line or two?"""

import pandas as pd

import mixframe as mf

crabs = mf.datasets.load_crabs().to_frame(everything=True)
sizes = crabs[["RW", "CL"]]  # rear width and carapace length, in mm

result = mf.compare(sizes, mf.Regression("gaussian", on="CL"), range(1, 4), random_state=0)
print(result)
print(mf.bootstrap(result.best, sizes, random_state=0).coefficients().round(2))
print(pd.crosstab(crabs["sex"], result.best.labels_))
mf.plotting.lines(result.best, sizes).figure.savefig("two-lines.png")
