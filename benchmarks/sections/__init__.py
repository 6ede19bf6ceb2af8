"""The parts of the report. Each has a `report(options)` that returns Markdown."""
