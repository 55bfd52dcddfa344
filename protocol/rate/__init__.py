"""What an arc may send now, and what it has been seen to carry. Rates are in bytes a second."""
