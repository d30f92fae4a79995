"""Using a checkout's packages in place."""
