"""The rows that every program of a problem has: for its dynamics, its costs and its convex constraints."""
