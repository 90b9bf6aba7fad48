"""What the viewer shows, apart from how it is drawn."""
