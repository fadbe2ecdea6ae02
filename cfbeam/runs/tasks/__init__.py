"""What the command can do with a plan."""
