"""Speed, memory and robustness, measured side by side. Run `python -m benchmarks --help`."""
