"""Batched Gaussian mixtures in torch: EM, initialisation and the choice of components."""
