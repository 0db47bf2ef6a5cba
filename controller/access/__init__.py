"""The rules, as pure code. Time is an argument."""
