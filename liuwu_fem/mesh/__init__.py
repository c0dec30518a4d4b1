"""From a shape or a file to the domain: bulk mesh, wall submesh and trace map."""
