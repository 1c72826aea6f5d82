"""Training the networks and calibrating the average promise."""
