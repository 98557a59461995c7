"""Tables of any length, kept in pieces in memory or on disk."""
