"""Systems whose inputs are estimated from data."""
