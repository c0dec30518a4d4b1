"""The equations: potentials, wall models, the UFL forms, and what is assembled from them."""
