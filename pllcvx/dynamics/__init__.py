"""Exact discretisation and propagation, and the perturbation of Definition 5."""
