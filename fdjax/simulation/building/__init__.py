"""From a Config to a checked run, and on to its first state. Read `builder`, then `start`."""
