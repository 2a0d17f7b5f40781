"""What a problem is made of: cost terms, cones and coupling rows."""
