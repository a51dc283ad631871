"""Pictures of echoes: the methods "migration" and "sparse", and the flaws that they show."""
