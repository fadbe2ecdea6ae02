"""All that depends on who sends, in a file for each direction."""
