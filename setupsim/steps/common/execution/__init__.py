"""What a step's execution is given: the context, shared resources, locks, and the results so far."""
