"""The running process: the loop that joins readers, rules and locks."""
