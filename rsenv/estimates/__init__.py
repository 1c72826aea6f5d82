"""Estimators: what the outputs say of each system, and of its lead over another."""
