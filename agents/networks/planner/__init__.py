"""The planner: the part of `learned` that plays to a real stopping rule."""
