"""A `Method` with its settings and its checks, and how one is made from what users write."""
