"""Compare three families on the Swiss banknotes, and draw the best fit of each."""

from sklearn.metrics import adjusted_rand_score
from sklearn.preprocessing import scale

import mixframe as mf

notes = mf.datasets.load_banknotes()
X = scale(notes.data)  # MSSAL depends on the relative units of the columns.

result = mf.compare(X, ["gaussian", "sal", "mssal"], range(1, 6), n_jobs=-1, random_state=0)
print(result, end="\n\n")

for family in ("gaussian", "sal", "mssal"):
    best = next(candidate for candidate in result if candidate.family == family)
    agreement = adjusted_rand_score(notes.target, best.model.labels_)
    print(f"{family}: {best.n_components} clusters, ARI {agreement:.2f} against genuine and counterfeit")

figure = mf.plotting.families(result, X, columns=("Bottom", "Diagonal"), feature_names=notes.feature_names)
figure.savefig("banknotes.png", dpi=150)
print("\nWrote banknotes.png")
