"""Models that choose beams from path losses and angles alone."""
