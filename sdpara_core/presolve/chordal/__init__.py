"""Chordal conversion (Fukuda, Kojima, Murota and Nakata 2001): a large sparse block becomes a block for each clique.

It comes before all other reductions, and the converted program is the one that is judged, so that nothing of the
block's order squared is made. Most solves do not need it, so import it late.
"""
