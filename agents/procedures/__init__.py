"""Agents with a stopping rule of their own."""
