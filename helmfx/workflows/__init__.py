"""Short functions that read like the method, and the result that users hold."""
