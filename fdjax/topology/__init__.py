"""Hops with other receivers than the one server: neighbours on a graph, and edge servers."""
