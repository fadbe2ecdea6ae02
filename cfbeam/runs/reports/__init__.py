"""Tables, pictures and a page about finished runs."""
