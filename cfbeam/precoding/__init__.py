"""Digital precoders for given beams."""
