"""What the users receive, the rates that they reach with it, and the bounds on those."""
