"""Many controllers on one broker: a source of people and rules, and followers that still decide alone."""
