"""Reading tables of replications."""
