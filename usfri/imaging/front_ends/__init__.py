"""What is done to a trace before the kernel: one module per front end, and the choice between them."""
