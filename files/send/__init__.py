"""The source's side: from the paths that a user names to numbered pieces."""
