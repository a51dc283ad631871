"""Parameter studies: plan the runs, share their pieces, and spread them over the ranks."""
