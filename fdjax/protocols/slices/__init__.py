"""The protocol Slices, and the estimate that each device makes from a reply."""
