"""Doorward as the whole purpose of a machine: the root helper, set-up at boot, and the doctor."""
