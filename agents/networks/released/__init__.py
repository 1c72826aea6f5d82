"""Plays the checkpoints that releases 0.1 and 0.2 wrote for `learned`. They depend on every line here.

Such a checkpoint has a policy network and, since 0.2, any *planners*: small networks for one promise each.
"""
