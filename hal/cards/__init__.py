"""What a card is called, and the ways in which people and readers spell it."""
