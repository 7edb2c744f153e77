"""A plant to rehearse on: the simulated one behind the tags of the file."""
