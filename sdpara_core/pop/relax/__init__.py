"""From a statement to its moment relaxation."""
