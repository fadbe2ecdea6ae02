"""Users' files: a reader for each kind, the meaning of their axes, and a survey of what they hold."""
