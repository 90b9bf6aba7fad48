"""From a compressed scan to its scatterer map."""
