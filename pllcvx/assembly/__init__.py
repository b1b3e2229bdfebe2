"""From a problem to a sparse cone program, by array operations."""
