"""The experiments: how waves are sent, bounded and read, and how their data is prepared."""
