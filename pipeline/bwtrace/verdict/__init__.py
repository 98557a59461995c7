"""What bwtrace itself says about a path, from all that its methods found."""
