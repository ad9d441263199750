"""Plain records and index arithmetic."""
