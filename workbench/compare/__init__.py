"""Measuring agents on problems whose truth is known."""
