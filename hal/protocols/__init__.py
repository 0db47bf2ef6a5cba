"""Bytes and edges in, values out. No I/O and no clock."""
