"""Where a simulator runs: here, on workers, or as another program."""
