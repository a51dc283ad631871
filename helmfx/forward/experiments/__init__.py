"""The experiments: how waves are sent and read, what bounds them, and how their data is prepared."""
