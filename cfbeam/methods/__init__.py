"""From a method as users write it, with the names of files and functions, to a `Method`."""
