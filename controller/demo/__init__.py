"""A small building with every kind of reader, simulated on the far side of real wires."""
