"""Reductions of entropy blocks: to a cheaper cone, and without the PSD blocks that their domains imply."""
