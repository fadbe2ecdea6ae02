"""How the model is run: in which batches and pieces, and on which threads. Nothing here changes a result."""
