"""Graph algorithms: components, elimination trees, nested dissection and chordal extensions.

It may import: runtime, data.
"""
