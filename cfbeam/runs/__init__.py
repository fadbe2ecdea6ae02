"""The command: settings, tasks, result files and reports. Nothing outside knows Hydra or the terminal."""
