"""Speed and memory, as ratios measured in one run. docs/performance.md has the method."""

import liuwu_fem  # noqa: F401  (sets one BLAS thread before NumPy loads)
