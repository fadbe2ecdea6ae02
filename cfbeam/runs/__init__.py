"""The command: its settings, its tasks and the folders of its runs. Only it runs Hydra and writes to the terminal."""
