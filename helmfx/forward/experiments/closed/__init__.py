"""A closed domain, which patterns excite and read on its boundary."""
