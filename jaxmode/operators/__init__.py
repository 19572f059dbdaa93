"""Pure array functions with fixed shapes. They know nothing of problems, drivers or files."""
