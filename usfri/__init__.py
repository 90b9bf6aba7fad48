"""Find the reflectors in an ultrasound scan from a few dozen samples per channel."""
