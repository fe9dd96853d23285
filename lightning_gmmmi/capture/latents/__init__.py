"""Which tensor of a model is the code or the posterior, and how to get it."""
