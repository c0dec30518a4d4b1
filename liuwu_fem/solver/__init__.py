"""Linear solvers, the BDF2 stepper, its stabilisers, and the choice of steps."""
