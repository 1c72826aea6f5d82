"""`select` and `Study`: the loop, run on a user's simulator."""
