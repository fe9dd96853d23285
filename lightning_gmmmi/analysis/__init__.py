"""The public functions and the scores: check the input, call an estimator, build a result."""
