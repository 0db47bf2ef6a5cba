"""The HYPERX reader's protocol on top of JBUS: its command words, tag messages and switches."""
