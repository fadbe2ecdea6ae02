"""What is recorded of a run, and how it is read: its settings, its figures of merit and its files."""
