"""What a user states: the problem, its costs and constraints, and its file."""
