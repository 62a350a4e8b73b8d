"""The page on which a user corrects a sorting."""
