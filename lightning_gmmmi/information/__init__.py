"""Mutual information from Gaussian mixtures: estimates, matrices, scores and their result types."""
