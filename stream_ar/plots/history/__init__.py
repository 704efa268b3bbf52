"""What a run of any length looked like, kept in bounded memory for the page and the picture."""
