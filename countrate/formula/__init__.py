"""From a formula and a frame to a `Design`: frozen arrays, their labels, and how to remake them."""
