"""One driver per reader: a protocol on a link. Start with contract.py."""
