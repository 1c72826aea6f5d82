"""Giving a model its random numbers and its settings, in any process, and noticing where that fails."""
