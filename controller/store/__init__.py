"""What is kept on disk: the card database, the event log, card lists and backups."""
