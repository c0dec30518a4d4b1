"""Case files: the schema, reading and writing, and formulas. Nothing here imports DOLFINx."""
