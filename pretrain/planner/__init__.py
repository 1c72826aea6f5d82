"""Training the planner on rollouts that end by the real rule."""
