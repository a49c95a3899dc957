"""Which kinds of voter does a questionnaire show, and who is in them?"""

import mixframe as mf

voters = mf.datasets.load_voters().to_frame(everything=True)
answers = voters[["self", "Clinton", "Dole", "party"]]

result = mf.compare(answers, ["categorical", "ordinal"], range(1, 7), random_state=0)
print(result)
print(mf.describe(result.best, voters))
mf.plotting.profiles(result.best).savefig("latent-classes.png")
