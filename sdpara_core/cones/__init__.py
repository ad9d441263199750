"""Everything that depends on the kind of cone. Each is one file or folder behind the interface in `base`.

It may import: graphs, runtime, data.
"""

from .product import ProductCone

__all__ = ["ProductCone"]
