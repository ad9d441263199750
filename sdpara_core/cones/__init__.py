"""The cones, behind one interface."""

from .product import ProductCone

__all__ = ["ProductCone"]
