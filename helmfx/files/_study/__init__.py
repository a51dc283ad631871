"""The files of a study: its definition, its folder, its table and its cache."""
