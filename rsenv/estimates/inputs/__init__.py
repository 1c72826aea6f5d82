"""Estimates for a simulator whose inputs are themselves estimated from data."""
