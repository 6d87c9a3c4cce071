"""Measures chargebed and its peers side by side. docs/reference/benchmarks.md has the method."""
