"""Plain records and index arithmetic: layouts, entries and programs.

It may import: no other folder.
"""
