"""Text, HTML and pictures, from plain tables of figures."""
