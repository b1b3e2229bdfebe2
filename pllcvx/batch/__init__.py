"""Many starts of one problem, spread over workers."""
