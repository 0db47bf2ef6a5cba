"""Hardware: cards, wires, readers and locks. Knows nothing of holders, schedules or decisions."""
