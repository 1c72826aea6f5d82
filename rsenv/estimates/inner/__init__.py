"""Estimates for systems that hide a decision."""
