# No log file, and no chatter from the libraries.
version: 1
root:
  level: WARNING
disable_existing_loggers: false
