"""What every layer may use: arrays, checks of input, limits, immutable values and whole files."""
