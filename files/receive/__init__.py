"""A receiver's side: from numbered pieces to files on its disk."""
