"""Changes of units, of the origin and of the coordinates of cones."""
