"""The result folder: writing it, reading it, and drawing it. docs/results.md has the formats."""
