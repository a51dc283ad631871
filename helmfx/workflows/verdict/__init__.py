"""Judge an estimate, whichever method gave it. `judge.CHECKS` lists all that is checked."""
