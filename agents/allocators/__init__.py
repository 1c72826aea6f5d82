"""Agents that say where samples go, and leave stopping to a rule."""
