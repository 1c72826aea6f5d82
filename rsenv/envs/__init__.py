"""Ranking and selection as Gymnasium environments."""
