"""Finding who owns which variables of a whole model: by patterns, from a .dec file, or by a cut."""
