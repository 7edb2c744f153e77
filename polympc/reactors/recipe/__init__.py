"""A free-radical polymerization from its recipe: the species, their kinetics, the vessel and the distribution."""
