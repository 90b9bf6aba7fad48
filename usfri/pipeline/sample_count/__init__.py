"""How many samples of each trace a scene needs. The samples alone cannot tell, so this is judged at full rate."""
