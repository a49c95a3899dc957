"""Many runs of EM, and the choice among them."""
