"""Advice from a table of replications already run."""
