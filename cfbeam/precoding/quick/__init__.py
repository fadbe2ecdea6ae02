"""What makes the precoders quick. No formula depends on it, and `engine=direct` precodes without it."""
